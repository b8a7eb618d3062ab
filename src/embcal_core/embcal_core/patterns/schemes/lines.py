"""A coarse Gray code, and shifted lines that give the last pixels and the fraction."""

from embcal_core.patterns.code import Code
from embcal_core.patterns.steps import BLACK, WHITE, Step

_LAST_BIT = 2  # the Gray code stops at cells of four pixels


def steps(code: Code) -> list[Step]:
    period = code.line_period
    lines = [Step("lines", axis, period, period // 2, shift) for axis in (0, 1) for shift in range(period)]
    return [BLACK, WHITE, *code.ids(), *code.gray(_LAST_BIT), *code.checks(_LAST_BIT), *lines, WHITE]
