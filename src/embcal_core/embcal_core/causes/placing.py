"""Causes that the marks of a placing give."""

from dataclasses import dataclass

from embcal_core.causes.cause import Names
from embcal_core.causes.verdict import Detail, Weak
from embcal_core.errors import name_some

_CHECK = "take new poses, and give this result to --from in 'embcal run' or 'embcal solve'"


class SinceSolve(Detail):
    """Whether a projector still stands as it was solved. A later check with the board settles that."""


@dataclass(frozen=True)
class MovedSinceSolve(SinceSolve, Weak):
    px: float
    word = "moved"
    says = "Its marks show that it has moved against the others since the solve, by about {px:.1f} px."
    advises = f"Mount it firmly. To find its new place, {_CHECK}."


@dataclass(frozen=True)
class MayHaveMoved(SinceSolve, Weak):
    px: float
    marks: Names  # its own
    word = "unchecked"
    says = "The marks leave open whether it has moved since the solve, by about {px:.1f} px."

    def advice(self) -> str:
        if len(self.marks) > 2:
            return f"Add marks with this projector and with others, which show what moved. Or {_CHECK}."
        return f"Check {name_some(self.marks)}, and add a mark in another part of its image. Or {_CHECK}."


class Unmarked(SinceSolve):
    says = "It has no mark, so placing could not check whether it has moved since the solve."


class UnmarkedAmongMoved(Unmarked, Weak):
    word = "unchecked"
    advises = f"Another projector has moved, so add two marks in the image of this one. Or {_CHECK}."


class MarksFault(Weak):
    """It may put the whole rig in the wrong place, which only another placing can mend."""

    word = "marks"


@dataclass(frozen=True)
class UnitInDoubt(MarksFault):
    distance_m: float
    board_m: float
    says = (
        "The marks come from one place, so they cannot show a wrong unit. They lie {distance_m:.3g} m from their "
        "projector, where the poses were {board_m:.3g} m from it."
    )
    advises = "Check their unit. If it is right, add marks with a projector far from that one."


@dataclass(frozen=True)
class ScaleFromOneMark(MarksFault):
    marks: Names
    says = "The calibration had no scale, and the marks would give none without {marks}. An error there would not show."
    advises = "Add marks, so that two projectors that stand well apart have three or more each."


class AimedWithAnother(MarksFault):
    says = "The marks were aimed with another calibration, so they miss if the rig has moved since."
    advises = "Aim them again, with --rig. If you are sure that nothing has moved, delete their column aimed_with."


@dataclass(frozen=True)
class DoubtfulMarks(Detail):
    marks: Names
    advises = "Check the numbers and the aim of {marks}, which may be wrong."


@dataclass(frozen=True)
class NextMark(Detail):
    """Where in its image one more mark would help most."""

    region: str
    depth_m: float
    advises = "The most useful one is in the {region} of its image, about {depth_m:.1f} m from it."
