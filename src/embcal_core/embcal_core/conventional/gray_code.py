"""The Gray-code patterns of the conventional method, and the pixel numbers that their photos spell."""

from collections.abc import Iterator

import numpy as np

from embcal_core.geometry import Array


def pattern_count(resolution: tuple[int, int]) -> int:
    return 2 * sum(map(bit_count, resolution)) + 2


def gray_code_patterns(resolution: tuple[int, int]) -> Iterator[Array]:
    """Column bits, then row bits, high bit first and each followed by its inverse; then white and black."""
    shape = resolution[::-1]
    for axis, length in enumerate(resolution):
        pixels = np.arange(length)
        for bit in reversed(range(bit_count(length))):
            levels = ((pixels ^ pixels >> 1) >> bit & 1).astype(np.uint8) * np.uint8(255)
            for stripes in (levels, ~levels):
                yield np.broadcast_to(stripes[:, None] if axis else stripes, shape)
    for level in (255, 0):
        yield np.broadcast_to(np.uint8(level), shape)


def bit_count(length: int) -> int:
    return (length - 1).bit_length()


def decode_axis(photos: Iterator[Array], bits: int) -> Array:
    code: Array = (next(photos) > next(photos)).astype(np.uint16)
    for _ in range(bits - 1):
        code = code << 1 | (code & 1) ^ (next(photos) > next(photos))
    return code
