"""The whole Gray code, and then one-pixel lines around each pixel that it gave."""

from embcal_core.patterns.code import Code
from embcal_core.patterns.steps import BLACK, WHITE, Step

_REACH_PX = 4  # to each side, which covers the Gray code's error and the blur


def steps(code: Code) -> list[Step]:
    lines = [Step("target", axis, shift=shift) for axis in (0, 1) for shift in range(-_REACH_PX, _REACH_PX + 1)]
    return [BLACK, WHITE, *code.ids(), *code.gray(), *lines, WHITE]
