"""What an export format must declare."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path

from embcal_core.calibration import Calibration
from embcal_core.lenses import LensModel
from embcal_core.mapping.rendering import Lit

AddProjector = Callable[[Lit], None]


@dataclass(frozen=True, kw_only=True)
class Format:
    name: str  # after --format, and of its folder
    help: str  # one line of `embcal export --help`
    holds: Callable[[LensModel], bool]
    loses: Callable[[Calibration], str]  # for the projectors that it holds, and in pixels where that can be said
    endings: tuple[str, ...] = ()  # of the files that it names after each projector

    def held(self, calibration: Calibration) -> Calibration:
        """Without the projectors whose lenses it cannot hold."""
        kept = {name: each for name, each in calibration.projectors.items() if self.holds(each.lens.model)}
        return replace(calibration, projectors=kept)


@dataclass(frozen=True, kw_only=True)
class CameraFormat(Format):
    """It needs only the calibration."""

    write: Callable[[Path, Calibration], None]


@dataclass(frozen=True, kw_only=True)
class ShowFormat(Format):
    """It needs a show. Its writer is opened on a folder, and is then given one projector at a time."""

    writer: Callable[[Path], AbstractContextManager[AddProjector]]
    needs_pictures: bool = False  # and not only the screen


def any_lens(_: LensModel) -> bool:
    return True


def keeps_the_lens(_: Calibration) -> str:
    return "keeps distortion and lens shift"
