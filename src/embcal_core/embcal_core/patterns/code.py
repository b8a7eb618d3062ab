"""The groups of steps from which the schemes are built."""

from dataclasses import dataclass

from embcal_core.patterns.steps import Step
from embcal_core.rig import Rig


@dataclass(frozen=True)
class Code:
    bits: tuple[int, ...]  # that number the columns, and the rows, of the largest image
    id_bits: int  # that number the projectors

    @classmethod
    def of(cls, rig: Rig) -> "Code":
        sides = (max(spec.resolution[axis] for spec in rig.projectors) for axis in (0, 1))
        return cls(tuple((side - 1).bit_length() for side in sides), (len(rig.projectors) - 1).bit_length())

    @property
    def line_period(self) -> int:
        """An odd period shares no symmetry with the Gray code. Finer pixels blur more, so they get a longer one."""
        return 7 + 4 * max(0, max(self.bits) - 11)

    def ids(self, parity: bool = True) -> list[Step]:
        steps = [Step("id", id_mask=1 << bit) for bit in range(self.id_bits)]
        return [*steps, Step("id", id_mask=2**self.id_bits - 1)] if steps and parity else steps

    def gray(self, last_bit: int = 0) -> list[Step]:
        """Counted from the image's middle, so that each image is about half white and an iris has little to do."""
        steps = []
        for axis, count in enumerate(self.bits):
            steps.append(Step("gray", axis, period=2**count, width=2 ** (count - 1)))
            steps += [Step("gray", axis, 4 << bit, 2 << bit, 1 << bit) for bit in range(count - 2, last_bit - 1, -1)]
        return steps

    def checks(self, last_bit: int) -> list[Step]:
        """Parities of the Gray bits above three cell sizes. With the lines, they expose any one wrong image."""
        cells = [(axis, bit) for axis, count in enumerate(self.bits) for bit in range(last_bit, count - 1, 3)]
        return [Step("check", axis, period=2 << bit, width=1 << bit) for axis, bit in cells]
