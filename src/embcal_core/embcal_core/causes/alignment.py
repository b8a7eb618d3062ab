"""Causes of the verdicts of an alignment."""

from dataclasses import dataclass

from embcal_core.causes.cause import Names
from embcal_core.causes.verdict import Failed, Weak
from embcal_core.errors import name_some


class UnmeasuredBoard(Weak):
    word = "unmeasured_board"
    says = "The board was never measured, so content may land a millimetre or so off on its face."
    advises = "Pass --board, with a file from 'embcal board measure' and 'embcal board fit'."


class OtherBoard(Weak):
    word = "board_in_doubt"
    says = "The cameras are not turned as the board file says, so the file may be another board's."
    advises = "Check --board, and that no camera has turned since it was measured."


class CurvedImage(Weak):
    word = "fisheye"
    says = "A homography cannot follow a fisheye's curved image."
    advises = "Use 'embcal solve' and 'embcal map'."


@dataclass(frozen=True)
class TooFewCameras(Failed):
    missing: Names  # the cameras in the front face that did not see it
    word = "too_few_cameras"
    advises = "Hold the board inside its image, and facing it."

    def reason(self) -> str:
        missed = f" It was not seen by {name_some(self.missing)}." if self.missing else ""
        return f"It must light four cameras in the front face.{missed}"


@dataclass(frozen=True)
class UnderFourPoints(Failed):
    points: int
    word = "too_few_points"
    says = "It has {points} points at this pose, and needs four."
    advises = "Choose a pose that it lights, with --pose."


class JustFourPoints(Weak):
    word = "unchecked"
    says = "Any four points fit exactly, so a wrong one would go unnoticed."
    advises = "Give more points."


class PointsInALine(Failed):
    word = "degenerate"
    says = "Its points lie along a line, or cross over."
    advises = "Check the cameras' names and positions."


class ImplausiblePixels(Failed):
    word = "inconsistent"
    says = "No ordinary lens gives these pixels: one is wrong, or the projector reshapes its image."
    advises = "Take the pose again, and check the board file. If keystone correction is on, pass --keystone."


@dataclass(frozen=True)
class PointsDisagree(Failed):
    agreeing: int
    points: int
    word = "inconsistent"
    says = "Only {agreeing} of its {points} points fit one homography."
    advises = "Check the points, and that the board is flat."
