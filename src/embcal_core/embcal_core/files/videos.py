"""Video files, through FFmpeg's decoders."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from embcal_core.errors import EmbcalError
from embcal_core.geometry import Array

VIDEO_SUFFIXES = (".mp4", ".mov", ".m4v", ".mkv", ".avi", ".webm", ".h264", ".mjpeg")


def video_frames(path: Path) -> Iterator[Array]:
    """BGR (height, width, 3) uint8, as a player shows them."""
    with _video(path) as stream:
        for frame in stream.container.decode(stream):
            yield frame.to_ndarray(format="bgr24")


def video_rate(path: Path) -> float:
    """Frames a second, as the file states them."""
    with _video(path) as stream:
        return float(stream.average_rate or stream.guessed_rate or 25)


@contextmanager
def _video(path: Path) -> Iterator[Any]:
    import av  # only here, so that a host with no videos need not have it

    try:
        # Given a name, FFmpeg would take a part of it for a protocol or a pattern.
        with path.open("rb") as file, av.open(file, "r", options={"protocol_whitelist": "none"}) as container:
            if not container.streams.video:
                raise EmbcalError(f"{path}: holds no video. Give a video file, such as an MP4.")
            yield container.streams.video[0]
    except av.FFmpegError as error:
        raise EmbcalError(f"{path}: not a whole video ({error.strerror}). Copy it again, or convert it.") from error
    except OSError as error:
        raise EmbcalError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
