"""The steps of one pose, for each scheme."""

from dataclasses import dataclass

from embcal_core.errors import EmbcalError, suggest
from embcal_core.patterns.steps import BLACK, WHITE, Step
from embcal_core.rig import SCHEMES, ProjectorSpec, Rig

_COARSE_BIT = 2  # where lines give the last pixels, the Gray code stops at cells of four
_TARGET_REACH = 4  # pixels to each side, which covers the Gray code's error and the blur


@dataclass(frozen=True)
class Sequence:
    """Every sequence opens with black and white, from which the cameras find the spots."""

    scheme: str
    projectors: tuple[ProjectorSpec, ...]  # a projector's place here is the number that it spells
    steps: tuple[Step, ...]


def make_sequence(rig: Rig, scheme: str | None = None) -> Sequence:
    scheme = scheme or rig.capture.scheme
    if scheme not in SCHEMES:
        raise EmbcalError(f"No scheme is called '{scheme}'. {suggest(scheme, SCHEMES)}")
    bits = [(max(spec.resolution[axis] for spec in rig.projectors) - 1).bit_length() for axis in (0, 1)]
    id_bits = (len(rig.projectors) - 1).bit_length()
    steps = [BLACK, WHITE, *(Step("id", id_mask=1 << bit) for bit in range(id_bits))]
    id_parity = [Step("id", id_mask=2**id_bits - 1)] if id_bits else []
    if scheme == "lines":
        steps += [*id_parity, *_gray(bits, _COARSE_BIT), *_checks(bits), *_lines(max(bits)), WHITE]
    elif scheme == "targeted":
        shifts = range(-_TARGET_REACH, _TARGET_REACH + 1)
        steps += [*id_parity, *_gray(bits, 0), *(Step("target", a, shift=s) for a in (0, 1) for s in shifts), WHITE]
    else:
        steps += _gray(bits, 0)
    projectors = tuple(ProjectorSpec(spec.name, spec.resolution) for spec in rig.projectors)
    return Sequence(scheme, projectors, tuple(steps))


def _gray(bits: list[int], last_bit: int) -> list[Step]:
    """Counted from the image's middle, so that each image is about half white and an iris has little to do."""
    steps = []
    for axis, count in enumerate(bits):
        steps.append(Step("gray", axis, period=2**count, width=2 ** (count - 1)))
        steps += [Step("gray", axis, 4 << bit, 2 << bit, 1 << bit) for bit in range(count - 2, last_bit - 1, -1)]
    return steps


def _checks(bits: list[int]) -> list[Step]:
    """Parities of the Gray bits above three cell sizes. With the lines, they expose any one wrong image."""
    cells = [(axis, bit) for axis, count in enumerate(bits) for bit in range(_COARSE_BIT, count - 1, 3)]
    return [Step("check", axis, period=2 << bit, width=1 << bit) for axis, bit in cells]


def _lines(bits: int) -> list[Step]:
    """An odd period shares no symmetry with the Gray code. Finer pixels blur more, so they get a longer one."""
    period = 7 + 4 * max(0, bits - 11)
    return [Step("lines", axis, period, period // 2, shift) for axis in (0, 1) for shift in range(period)]
