"""Writes videos as cameras and converters do, and reads them as another player does."""

from fractions import Fraction

import av
import cv2
import numpy as np

from embcal_core.files.playback import timed_frames


def write_video(path, frames, codec="libx264", layout="yuv420p", rate=56, times_s=None, full_range=False, **options):
    """From grey uint8 or uint16 frames. Luma is worked out here, so that the range is no library's guess."""
    muxing = {"movflags": options.pop("movflags")} if "movflags" in options else {}
    with av.open(str(path), "w", container_options=muxing) as container:
        stream = container.add_stream(codec, rate, {"threads": "1", **options})
        (stream.height, stream.width), stream.pix_fmt = frames[0].shape, layout
        tick = Fraction(1, rate if times_s is None else 10_000)
        stream.codec_context.time_base = tick
        if full_range:
            stream.codec_context.color_range = 2
        for index, grey in enumerate(frames):
            frame = _frame(grey / np.float32(np.iinfo(grey.dtype).max), layout, full_range)
            frame.time_base, frame.pts = tick, index if times_s is None else round(times_s[index] / tick)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def video_frames(path):
    """As embcal's own player shows them."""
    return (picture() for _, picture in timed_frames(path))


def frames_by_opencv(path):
    """A second build of the decoders, with its own conversion to colour."""
    capture = cv2.VideoCapture(str(path), cv2.CAP_FFMPEG)
    while (frame := capture.read()[1]) is not None:
        yield frame


def _frame(shares, layout, full_range):
    height, width = shares.shape
    if not layout.startswith(("yuv", "gray")):
        colour = np.rint(255 * shares).astype(np.uint8)[..., None].repeat(3, axis=2)
        return av.VideoFrame.from_ndarray(colour, "rgb24").reformat(format=layout)
    frame = av.VideoFrame(width, height, layout)
    bits = frame.format.components[0].bits
    unit, full_range = 2 ** (bits - 8), full_range or layout.startswith(("gray", "yuvj"))
    luma = np.rint(shares * (2**bits - 1) if full_range else (16 + 219 * shares) * unit)
    for plane, levels in zip(frame.planes, (luma, 128 * unit, 128 * unit), strict=False):
        np.frombuffer(plane, np.uint16 if bits > 8 else np.uint8).reshape(plane.height, -1)[:, : plane.width] = levels
    return frame
