"""Warps and blends a picture on the graphics card. Each call needs a current context; all contexts share objects."""

from typing import Any

import numpy as np
from OpenGL import GL
from OpenGL.GL import shaders

from embcal_core.errors import EmbcalError
from embcal_core.geometry import Array
from embcal_core.mapping.warp import Warp

_SHADER = """#version 130
uniform sampler2D warp, picture;
uniform float level;
void main() {
    vec3 uv_gain = textureLod(warp, gl_TexCoord[0].st, 0.0).rgb;
    gl_FragColor = vec4(textureLod(picture, uv_gain.xy, level).rgb * uv_gain.z, 1.0);
}"""


def load_warp(warp: Warp) -> None:
    """Into the bound texture."""
    texels: Any = np.dstack([warp.uv, warp.gain])
    height, width = warp.gain.shape
    GL.glTexImage2D(GL.GL_TEXTURE_2D, 0, GL.GL_RGB32F, width, height, 0, GL.GL_RGB, GL.GL_FLOAT, texels)


class Picture:
    """One texture for all the windows."""

    def __init__(self) -> None:
        if int(GL.glGetString(GL.GL_VERSION).partition(b".")[0]) < 3:
            raise EmbcalError("Video needs OpenGL 3 on each projector host. Install a newer graphics driver.")
        self._program = shaders.compileProgram(shaders.compileShader(_SHADER, GL.GL_FRAGMENT_SHADER))
        self._level_at = GL.glGetUniformLocation(self._program, "level")
        GL.glUseProgram(self._program)
        GL.glUniform1i(GL.glGetUniformLocation(self._program, "picture"), 1)
        GL.glUseProgram(0)
        self._texture, self._size, self._has_mipmaps = GL.glGenTextures(1), (0, 0), False

    def load(self, picture: Array) -> None:
        texels: Any = np.ascontiguousarray(picture)
        (height, width), most = picture.shape[:2], GL.glGetIntegerv(GL.GL_MAX_TEXTURE_SIZE)
        if max(width, height) > most:
            raise EmbcalError(f"This graphics card takes pictures of up to {most} pixels a side. Send smaller ones.")
        GL.glBindTexture(GL.GL_TEXTURE_2D, self._texture)
        if (width, height) != self._size:
            GL.glTexImage2D(GL.GL_TEXTURE_2D, 0, GL.GL_RGB8, width, height, 0, GL.GL_BGR, GL.GL_UNSIGNED_BYTE, None)
        GL.glTexSubImage2D(GL.GL_TEXTURE_2D, 0, 0, 0, width, height, GL.GL_BGR, GL.GL_UNSIGNED_BYTE, texels)
        GL.glFinish()  # before another context uses it
        self._size, self._has_mipmaps = (width, height), False

    def use(self, warp: Warp) -> None:
        """Sets the shader up to draw this picture through the warp, whose texture must be bound."""
        level = float(np.log2(max(*(self._size / warp.finest), 1)))
        GL.glActiveTexture(GL.GL_TEXTURE1)
        GL.glBindTexture(GL.GL_TEXTURE_2D, self._texture)
        if level and not self._has_mipmaps:
            GL.glGenerateMipmap(GL.GL_TEXTURE_2D)
            self._has_mipmaps = True
        shrinking = GL.GL_LINEAR_MIPMAP_LINEAR if level else GL.GL_LINEAR
        GL.glTexParameteri(GL.GL_TEXTURE_2D, GL.GL_TEXTURE_MIN_FILTER, shrinking)
        for axis in (GL.GL_TEXTURE_WRAP_S, GL.GL_TEXTURE_WRAP_T):
            GL.glTexParameteri(GL.GL_TEXTURE_2D, axis, GL.GL_REPEAT if warp.repeats else GL.GL_CLAMP_TO_EDGE)
        GL.glActiveTexture(GL.GL_TEXTURE0)
        GL.glUseProgram(self._program)
        GL.glUniform1f(self._level_at, level)
