"""Causes that lie in the poses: too few, too alike or not linked. Also the error that they leave."""

from dataclasses import dataclass

from embcal_core.causes.cause import Names
from embcal_core.causes.verdict import Detail, Failed, Weak

MIN_POSES = 3  # the fewest views of a plane that fix a lens, as in Zhang's method
_INTO_ITS_LIGHT = "Hold the whole board in its image, facing it, at several places and tilts."


@dataclass(frozen=True)
class ExpectedError(Detail):
    volume_px: float
    share_within_a_pixel: float
    scale_aside: bool = False  # the error of the board's size is left out
    between_px: float = 0.0  # of its seams; only a lone camera gives it

    def reason(self) -> str:
        if self.between_px:
            return (
                f"Expect {self.between_px:.2g} px of error at its seams, and {self.volume_px:.2g} px in the shape of "
                "the whole, both where the camera was."
            )
        aside = ", apart from any error in the board's size" * self.scale_aside
        return (
            f"Expect {self.volume_px:.2g} px of error where the board was, and under 1 px over "
            f"{self.share_within_a_pixel:.0%} of its image{aside}."
        )


class Imprecise(Weak):
    word = "imprecise"
    says = "It is not yet known to a third of a pixel."


class Undetermined(Failed):
    says = "The poses leave its error far too large."


@dataclass(frozen=True)
class NextPose(Detail):
    """Where the board would help most."""

    region: str  # of the image, such as "upper left"
    u: int
    v: int
    # Only in files from before poses were scored: whether to turn the board or tip it, and how far to change its depth.
    sideways: bool = False
    depth_change_m: float = 0.0
    optional: bool = False
    solid: bool = False  # the target is a solid object with known points, which may be impossible to move
    overlaps: Names = ()  # the projectors whose light must fall on the board too
    distance_m: float = 0.0  # from the projector
    tilt_deg: int = 0
    nearer_edge: str = ""  # of the board, as seen from the projector: the one to tilt towards it
    gain: float = 0.0  # the share by which the rig's predicted error would fall, from up to four projectors' rays

    def advice(self) -> str:
        place = f"in the {self.region} of its image"
        if self.solid:
            step = f"add points {place} (near pixel {self.u}, {self.v}), at several depths."
        elif self.nearer_edge:
            overlap = f", in the overlap with {' and '.join(self.overlaps)}" if self.overlaps else ""
            distance = f"{self.distance_m:.{1 if self.distance_m < 10 else 0}f} m"
            tilt = f"Tilt the board by {self.tilt_deg}°, with the {self.nearer_edge} edge towards the light"
            step = f"hold the board {place}{overlap}, about {distance} from the projector. {tilt}."
        else:
            depth = f", {self.depth_change_m:.1f} m nearer or farther" if self.depth_change_m else ""
            tilt = "turned 20° to the left or right" if self.sideways else "tipped 20° forwards or back"
            step = f"hold the board {place} (near pixel {self.u}, {self.v}){depth}, {tilt}."
        return f"To cover more of the image, {step}" if self.optional else step[0].upper() + step[1:]


class NotSeen(Failed):
    word = "not_seen"
    says = "No pose saw it."
    advises = f"Check that it shows the patterns. {_INTO_ITS_LIGHT}"


@dataclass(frozen=True)
class BarelySeen(Failed):
    measurements: int
    word = "too_few_poses"
    says = "Too few poses had enough of the board in its light. Measurements from all poses together: {measurements}."
    advises = _INTO_ITS_LIGHT


@dataclass(frozen=True)
class TooFewPoses(Failed):
    poses: int
    board_file_helps: bool
    word = "too_few_poses"
    advises = "Hold the board in another part of the images, nearer or farther, tilted by 20° in a new direction."

    def reason(self) -> str:
        hint = " To get a rough result from fewer, use --board with the board.yaml that an earlier calibration wrote."
        return f"It has {self.poses} of the {MIN_POSES} poses needed.{hint * self.board_file_helps}"


@dataclass(frozen=True)
class TooFewPosesToCheck(Weak):
    poses: int
    word = "too_few_poses"
    says = f"It has {{poses}} of the {MIN_POSES} poses needed to check it."


class TooFewPoints(Weak):
    word = "too_few_points"
    says = "It has so few measurements that a wrong one would go unnoticed."


@dataclass(frozen=True)
class RepeatedPoses(Weak):
    distinct: int
    poses: int
    word = "degenerate_poses"
    says = "Only {distinct} of its {poses} poses differ."


class BoardStayed(Weak):
    word = "degenerate_poses"
    says = "The board stayed in one place."
    advises = "Move the board about the images, nearer and farther, and tilt it by 20° in a new direction each time."


class BoardNeverTilted(BoardStayed):
    says = "The board faced the same way at every pose."


class AmbiguousTilt(Weak):
    word = "degenerate_poses"
    says = "A board tilted the opposite way explains the poses about as well."
    advises = "Take poses much nearer to the projectors and much farther, tilted by 20°."


@dataclass(frozen=True)
class Unlinked(Failed):
    group: Names
    word = "unlinked"
    says = "Its group ({group}) never lit the board together with the projectors that were calibrated."
    advises = "Take two or three poses at which projectors of both groups light the board, or give each its own rig."


@dataclass(frozen=True)
class Outliers(Weak):
    dropped: int
    measurements: int
    word = "outliers"
    says = "{dropped} of its {measurements} measurements did not fit."
    advises = "Keep everything still, and take those poses again."
