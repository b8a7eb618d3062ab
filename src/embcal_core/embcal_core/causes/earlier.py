"""Causes that come of going on from an earlier calibration: placing it, or checking it on another day."""

from dataclasses import dataclass

from embcal_core.causes.cause import Names
from embcal_core.causes.placing import MarksFault
from embcal_core.causes.verdict import Detail, Failed, Weak

_MORE_POSES = "Take a pose at another distance and tilt, where its image overlaps others, best two or more."


class Unjudged(Weak):
    word = "unjudged"
    says = "The file holds no verdict."
    advises = "Solve again to get one."


@dataclass(frozen=True)
class EarlierAdvice(Detail):
    remedy: str
    advises = "{remedy}"


@dataclass(frozen=True)
class WeakBefore(EarlierAdvice, Weak):
    earlier_cause: str
    says = "Its earlier calibration was graded weak ({earlier_cause})."

    def cause(self) -> str:
        return self.earlier_cause


class FewMarks(Weak):
    word = "placing"
    says = "The marks fix its place in the room only roughly. It agrees with the other projectors as well as before."
    advises = "Add accurately measured marks in its image, far apart and at different depths."


class Unchanged(Detail):
    says = "Its place and its lens are unchanged."


class Changed(Detail):
    """Says what has changed since the earlier calibration."""


@dataclass(frozen=True)
class Moved(Changed):
    px: float
    mm: float
    degrees: float
    says = "It moved by {px:.1f} px ({mm:.1f} mm and {degrees:.2f}°), and the calibration gives its new place."


class RoughlyRelocated(Weak):
    word = "imprecise"
    advises = "Take another pose in its image, nearer or farther."


@dataclass(frozen=True)
class OtherExplanation(Weak):
    moved: bool
    shifted: bool
    zoomed: bool
    px: float
    word = "imprecise"

    def reason(self) -> str:
        kinds = ["a move"] * self.moved + ["a shift of its lens"] * self.shifted + ["a zoom"] * self.zoomed
        other = " with ".join(kinds) or "no change at all"
        return f"These poses would also fit {other}, and its predicted error allows for that."


class ImpreciseBefore(Weak):
    word = "imprecise"
    advises = "Calibrate it anew, with more poses."


class MovedAgain(Failed):
    word = "moved"
    says = "It moved again during these poses."
    advises = "Mount it firmly, and start again."


class NewProjector(Changed):
    says = "It is new, so it is solved from these poses alone."


@dataclass(frozen=True)
class _OfTheLens(Changed):
    zoom: float  # as a share of its focal length; 0 if it was not zoomed
    shift_u_px: float = 0.0
    shift_v_px: float = 0.0

    def _what(self) -> str:
        shifted = [f"shifted by ({self.shift_u_px:+.1f}, {self.shift_v_px:+.1f}) px"]
        how = shifted * bool(self.shift_u_px or self.shift_v_px) + [f"zoomed by {self.zoom:+.2%}"] * bool(self.zoom)
        return f"Its lens was {' and '.join(how)}" if how else "Its lens has changed"


class LensAdjusted(_OfTheLens):
    def reason(self) -> str:
        return f"{self._what()}, and the calibration allows for that."


class LensChanged(_OfTheLens):
    def reason(self) -> str:
        return f"{self._what()}, so it is solved from these poses alone."


class LensChangedWithFewPoses(LensChanged, Weak):
    word = "zoomed"

    def cause(self) -> str:
        return "shifted" if (self.shift_u_px or self.shift_v_px) and not self.zoom else self.word


class Unchecked(Weak):
    word = "unchecked"
    says = "These poses could not check it, so its earlier calibration is kept. That is right only if it has not moved."
    advises = "Take a pose where its image overlaps others, best two or more."


@dataclass(frozen=True)
class MoveNotRuledOut(Unchecked):
    px: float
    cold: bool  # it differs by as much as a projector that is still warming up
    says = "These poses leave open whether it has moved, by up to {px:.1f} px. Its earlier calibration is kept."

    def advice(self) -> str:
        return "Let all projectors warm up. " * self.cold + _MORE_POSES


class NoSureReference(Unchecked):
    says = "These poses confirm fewer than two projectors as unchanged, so they could miss a move of the whole rig."
    advises = _MORE_POSES


@dataclass(frozen=True)
class GroupApart(Unchecked):
    group: Names
    says = (
        "No pose links its group ({group}) to the other projectors, so that group may have moved, by any amount. "
        "The expected error holds only if it has not."
    )
    advises = "Take a pose in each overlap between this group and its neighbours."


@dataclass(frozen=True)
class EitherGroupMoved(MarksFault):
    assumed_still: Names
    others: Names
    word = "unchecked"
    says = (
        "One group has moved as a whole against the other. The calibration assumes that {assumed_still} kept still, "
        "but it may as well have been {others}. The projectors agree with each other either way."
    )
    advises = "Place the result in the room again, or calibrate without --from. Another check cannot settle this."


@dataclass(frozen=True)
class NoTwoAgree(Failed):
    projectors: Names
    word = "moved"
    says = "No two of {projectors} have kept their places relative to each other, so it cannot be told which moved."
    advises = _MORE_POSES


class WorldLost(Failed):
    word = "world_lost"
    says = "No two projectors have kept their places relative to each other, so the earlier world frame is lost."
    advises = "Calibrate without --from, and then place the result in the room again."
