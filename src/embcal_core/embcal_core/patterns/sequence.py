"""The steps of one pose, for each scheme."""

import math
from dataclasses import dataclass
from itertools import zip_longest

from embcal_core.errors import EmbcalError, name_some, suggest
from embcal_core.patterns.steps import BLACK, MARK, WHITE, Step
from embcal_core.rig import SCHEMES, ProjectorSpec, Rig

LOOP_STEP_MS = 50  # three refreshes at 60 Hz, and at least two at 50 Hz: longer than two frames of a camera
LEAST_LOOP_FPS = 40  # a slower camera has no frame for some steps that shows them alone
LOOP_WARNING = "WARNING: the loop flashes up to 10 times a second, a risk to people with photosensitive epilepsy."
LOOP_OPENING, LOOP_CLOSING = (MARK, MARK, MARK, BLACK, WHITE), (WHITE, BLACK)
BLINK_STEPS = 13  # in any so many steps of a loop, every pixel is both lit and dark
_COARSE_BIT = 2  # where lines give the last pixels, the Gray code stops at cells of four
_TARGET_REACH = 4  # pixels to each side, which covers the Gray code's error and the blur


@dataclass(frozen=True)
class Sequence:
    """A stepped sequence opens with black and white, from which the cameras find the spots."""

    scheme: str
    projectors: tuple[ProjectorSpec, ...]  # a projector's place here is the number that it spells
    steps: tuple[Step, ...]
    step_ms: float | None = None  # of a loop, whose steps repeat without a pause

    @property
    def loop_s(self) -> float:
        return len(self.steps) * (self.step_ms or 0) / 1000


def make_sequence(rig: Rig, scheme: str | None = None) -> Sequence:
    scheme = scheme or rig.capture.scheme
    if scheme not in SCHEMES:
        raise EmbcalError(f"No scheme is called '{scheme}'. {suggest(scheme, SCHEMES)}")
    if scheme == "loop" and (slow := [spec.name for spec in rig.cameras if spec.fps < LEAST_LOOP_FPS]):
        raise EmbcalError(
            f"The loop scheme needs {LEAST_LOOP_FPS} frames a second, and the rig gives {name_some(slow)} fewer. "
            "Raise their 'fps', at a lower resolution if need be, or use the scheme 'lines'."
        )
    bits = [(max(spec.resolution[axis] for spec in rig.projectors) - 1).bit_length() for axis in (0, 1)]
    id_bits = (len(rig.projectors) - 1).bit_length()
    steps = [BLACK, WHITE, *(Step("id", id_mask=1 << bit) for bit in range(id_bits))]
    id_parity = [Step("id", id_mask=2**id_bits - 1)] if id_bits else []
    if scheme == "lines":
        steps += [
            *id_parity,
            *_gray(bits, _COARSE_BIT),
            *_checks(bits, _COARSE_BIT),
            *_lines(_line_period(bits)),
            WHITE,
        ]
    elif scheme == "targeted":
        shifts = range(-_TARGET_REACH, _TARGET_REACH + 1)
        steps += [*id_parity, *_gray(bits, 0), *(Step("target", a, shift=s) for a in (0, 1) for s in shifts), WHITE]
    elif scheme == "loop":
        steps = [*LOOP_OPENING, *_loop_code([*steps[2:], *id_parity], bits), *LOOP_CLOSING]
    else:
        steps += _gray(bits, 0)
    projectors = tuple(ProjectorSpec(spec.name, spec.resolution) for spec in rig.projectors)
    return Sequence(scheme, projectors, tuple(steps), LOOP_STEP_MS if scheme == "loop" else None)


def _loop_code(ids: list[Step], bits: list[int]) -> list[Step]:
    """For a board that moves: wider lines and coarser cells, with each axis's lines spread over the whole loop."""
    period, last_bit = max(_line_period(bits), 11), _COARSE_BIT + 1
    # A third of a period at a time, so that each pixel blinks often and meets an edge at several times.
    stride = next(stride for stride in range(math.ceil(period / 3), period) if math.gcd(stride, period) == 1)
    shifts = [turn * stride % period for turn in range(period)]
    lines = [Step("lines", axis, period, period // 2, shift) for shift in shifts for axis in (0, 1)]
    # Fine stripes alternate with coarse ones, so that edges seldom give grey three times running, as the mark does.
    by_width = sorted([*_gray(bits, last_bit), *_checks(bits, last_bit)], key=lambda step: step.width) + ids
    half = len(by_width) // 2
    code = [step for pair in zip_longest(by_width[half:], by_width[:half]) for step in pair if step]
    spread = [((place + 0.5) / len(group), step) for group in (lines, code) for place, step in enumerate(group)]
    return [step for _, step in sorted(spread, key=lambda placed: placed[0])]


def _gray(bits: list[int], last_bit: int) -> list[Step]:
    """Counted from the image's middle, so that each image is about half white and an iris has little to do."""
    steps = []
    for axis, count in enumerate(bits):
        steps.append(Step("gray", axis, period=2**count, width=2 ** (count - 1)))
        steps += [Step("gray", axis, 4 << bit, 2 << bit, 1 << bit) for bit in range(count - 2, last_bit - 1, -1)]
    return steps


def _checks(bits: list[int], last_bit: int) -> list[Step]:
    """Parities of the Gray bits above three cell sizes. With the lines, they expose any one wrong image."""
    cells = [(axis, bit) for axis, count in enumerate(bits) for bit in range(last_bit, count - 1, 3)]
    return [Step("check", axis, period=2 << bit, width=1 << bit) for axis, bit in cells]


def _line_period(bits: list[int]) -> int:
    """An odd period shares no symmetry with the Gray code. Finer pixels blur more, so they get a longer one."""
    return 7 + 4 * max(0, max(bits) - 11)


def _lines(period: int) -> list[Step]:
    return [Step("lines", axis, period, period // 2, shift) for axis in (0, 1) for shift in range(period)]
