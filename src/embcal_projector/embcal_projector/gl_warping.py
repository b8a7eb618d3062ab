"""Warps and blends a picture on the graphics card. Each call needs a current context; all contexts share objects."""

from typing import Any

import numpy as np
from OpenGL import GL
from OpenGL.GL import shaders

from embcal_core.errors import EmbcalError
from embcal_core.geometry import Array
from embcal_core.mapping.tone import DITHER_STEPS
from embcal_core.mapping.warp import Warp

_SAMPLERS = "warp", "picture", "white", "black", "response"  # by texture unit
_WITH_GAIN = """#version 130
uniform sampler2D warp, picture;
uniform float level;
void main() {
    vec3 uv_gain = textureLod(warp, gl_TexCoord[0].st, 0.0).rgb;
    gl_FragColor = vec4(textureLod(picture, uv_gain.xy, level).rgb * uv_gain.z, 1.0);
}"""
# As `Tone.apply`. Not every card interpolates between floats, so the shader does.
_WITH_TONE = f"""#version 130
uniform sampler2D warp, picture, white, black, response;
uniform float level, gamma;
float responded(float root) {{
    int last = textureSize(response, 0).x - 1, below = min(int(root * float(last)), last - 1);
    float low = texelFetch(response, ivec2(below, 0), 0).r, high = texelFetch(response, ivec2(below + 1, 0), 0).r;
    return mix(low, high, root * float(last) - float(below));
}}
void main() {{
    ivec2 pixel = ivec2(gl_TexCoord[0].st * vec2(textureSize(warp, 0)));
    vec3 colour = textureLod(picture, texelFetch(warp, pixel, 0).xy, level).rgb;
    vec3 most = texelFetch(white, pixel, 0).rgb, least = texelFetch(black, pixel, 0).rgb;
    vec3 roots = sqrt(mix(least * least, most * most, pow(max(colour, 1e-10), vec3(gamma))));
    vec3 codes = 255.0 * vec3(responded(roots.r), responded(roots.g), responded(roots.b));
    float threshold = (float((pixel.x * {DITHER_STEPS[0]} + pixel.y * {DITHER_STEPS[1]}) & 255) + 0.5) / 256.0;
    gl_FragColor = vec4(floor(codes + threshold) / 255.0, 1.0);
}}"""


class WarpTextures:
    """One projector's."""

    def __init__(self, texture: int) -> None:
        """The warp's map takes the place of the projector's image in that texture."""
        self.warp: Warp | None = None
        self._map, self._tone = texture, list[int]()

    def load(self, warp: Warp) -> None:
        self.forget()
        _load(self._map, np.dstack([warp.uv, warp.gain]), GL.GL_RGB32F, GL.GL_RGB, GL.GL_FLOAT)
        if warp.tone:
            self._tone = white, black, response = list(GL.glGenTextures(3))
            for texture, roots in (white, warp.tone.white), (black, warp.tone.black):
                _load(texture, roots, GL.GL_RGB16, GL.GL_BGR, GL.GL_UNSIGNED_SHORT)
            _load(response, warp.tone.response[None], GL.GL_R32F, GL.GL_RED, GL.GL_FLOAT)
        self.warp = warp

    def forget(self) -> None:
        if self._tone:
            GL.glDeleteTextures(self._tone)
        self.warp, self._tone = None, []

    def bind_tone(self) -> None:
        for unit, texture in enumerate(self._tone, _SAMPLERS.index("white")):
            GL.glActiveTexture(GL.GL_TEXTURE0 + unit)
            GL.glBindTexture(GL.GL_TEXTURE_2D, texture)


class Picture:
    """One texture for all the windows."""

    def __init__(self) -> None:
        if int(GL.glGetString(GL.GL_VERSION).partition(b".")[0]) < 3:
            raise EmbcalError("Video needs OpenGL 3 on each projector host. Install a newer graphics driver.")
        self._with_gain, self._with_tone = _compile(_WITH_GAIN), _compile(_WITH_TONE)
        self._texture, self._size, self._last_level = GL.glGenTextures(1), (0, 0), 0

    def load(self, picture: Array) -> None:
        texels: Any = np.ascontiguousarray(picture)
        (height, width), most = picture.shape[:2], GL.glGetIntegerv(GL.GL_MAX_TEXTURE_SIZE)
        if max(width, height) > most:
            raise EmbcalError(f"This graphics card takes pictures of up to {most} pixels a side. Send smaller ones.")
        GL.glBindTexture(GL.GL_TEXTURE_2D, self._texture)
        if (width, height) != self._size:
            GL.glTexImage2D(GL.GL_TEXTURE_2D, 0, GL.GL_RGBA8, width, height, 0, GL.GL_BGR, GL.GL_UNSIGNED_BYTE, None)
            GL.glGenerateMipmap(GL.GL_TEXTURE_2D)  # only to make room for the levels
        GL.glTexSubImage2D(GL.GL_TEXTURE_2D, 0, 0, 0, width, height, GL.GL_BGR, GL.GL_UNSIGNED_BYTE, texels)
        GL.glFinish()  # before another context uses it
        self._size, self._last_level = (width, height), 0

    def use(self, textures: WarpTextures) -> None:
        """Sets the shader up to draw this picture through their warp, whose map must be bound."""
        warp = textures.warp
        assert warp
        textures.bind_tone()
        level = float(np.log2(max(*(self._size / warp.finest), 1)))
        GL.glActiveTexture(GL.GL_TEXTURE1)
        GL.glBindTexture(GL.GL_TEXTURE_2D, self._texture)
        while self._last_level < min(level, max(self._size).bit_length() - 1):
            self._add_level()
        shrinking = GL.GL_LINEAR_MIPMAP_LINEAR if level else GL.GL_LINEAR
        GL.glTexParameteri(GL.GL_TEXTURE_2D, GL.GL_TEXTURE_MIN_FILTER, shrinking)
        for axis in (GL.GL_TEXTURE_WRAP_S, GL.GL_TEXTURE_WRAP_T):
            GL.glTexParameteri(GL.GL_TEXTURE_2D, axis, GL.GL_REPEAT if warp.repeats else GL.GL_CLAMP_TO_EDGE)
        GL.glActiveTexture(GL.GL_TEXTURE0)
        GL.glUseProgram(program := self._with_tone if warp.tone else self._with_gain)
        GL.glUniform1f(GL.glGetUniformLocation(program, "level"), level)
        if warp.tone:
            GL.glUniform1f(GL.glGetUniformLocation(program, "gamma"), warp.tone.gamma)

    def _add_level(self) -> None:
        """NVIDIA's glGenerateMipmap would shift a picture with an odd side by some tenths of a pixel."""
        buffers, levels = GL.glGenFramebuffers(2), (self._last_level, self._last_level + 1)
        for role, buffer, level in zip((GL.GL_READ_FRAMEBUFFER, GL.GL_DRAW_FRAMEBUFFER), buffers, levels, strict=True):
            GL.glBindFramebuffer(role, buffer)
            GL.glFramebufferTexture2D(role, GL.GL_COLOR_ATTACHMENT0, GL.GL_TEXTURE_2D, self._texture, level)
        width, height, to_width, to_height = (max(side >> level, 1) for level in levels for side in self._size)
        GL.glBlitFramebuffer(0, 0, width, height, 0, 0, to_width, to_height, GL.GL_COLOR_BUFFER_BIT, GL.GL_LINEAR)
        GL.glDeleteFramebuffers(2, buffers)  # which binds the window's again
        self._last_level += 1


def _compile(shader: str) -> int:
    GL.glUseProgram(program := shaders.compileProgram(shaders.compileShader(shader, GL.GL_FRAGMENT_SHADER)))
    for unit, name in enumerate(_SAMPLERS):
        GL.glUniform1i(GL.glGetUniformLocation(program, name), unit)  # one that the shader lacks is passed over
    GL.glUseProgram(0)
    return program


def _load(texture: int, values: Array, kept_as: Any, layout: Any, kind: Any) -> None:
    texels: Any = np.ascontiguousarray(values)
    GL.glBindTexture(GL.GL_TEXTURE_2D, texture)
    GL.glTexImage2D(GL.GL_TEXTURE_2D, 0, kept_as, values.shape[1], values.shape[0], 0, layout, kind, texels)
    GL.glTexParameteri(GL.GL_TEXTURE_2D, GL.GL_TEXTURE_MIN_FILTER, GL.GL_NEAREST)
    GL.glTexParameteri(GL.GL_TEXTURE_2D, GL.GL_TEXTURE_MAG_FILTER, GL.GL_NEAREST)
