"""The fewest images: the Gray code alone."""

from embcal_core.patterns.code import Code
from embcal_core.patterns.steps import BLACK, WHITE, Step


def steps(code: Code) -> list[Step]:
    return [BLACK, WHITE, *code.ids(parity=False), *code.gray()]
