"""The page of `embcal place`: the crosshair's place goes to the phone, and orders come back."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from embcal_cli.operator.aiming import Crosshair
from embcal_cli.operator.aiming_orders import ENDINGS, STEPS_PX, Order, Orders
from embcal_cli.page.server import Page
from embcal_core.calibration import Calibration
from embcal_core.errors import EmbcalError, name_some
from embcal_core.measurements import XYZ

_MOST_STEPS = 10_000


class PlacingPage:
    def __init__(self, calibration: Calibration, projectors: list[str], points: Mapping[str, XYZ]) -> None:
        self.page, self.orders = Page("placing", self._press), Orders()
        self._sizes = {name: calibration.projectors[name].lens.resolution for name in projectors}
        self.page.state.set(job={"points": len(points), "projectors": list(self._sizes), "steps_px": STEPS_PX})

    def show_crosshair(self, cross: Crosshair) -> None:
        self.page.state.set(crosshair=asdict(cross) | {"size": self._sizes[cross.projector]})

    def show_result(self, placed: Calibration) -> None:
        """While the operator still stands among the points."""
        doubtful = [name for name, verdict in placed.verdicts.items() if verdict.grade != "good"]
        grades = f"Not good: {name_some(doubtful)}. The report says why." if doubtful else "All projectors are good."
        assert placed.placing
        fit = f"{placed.placing.marks} marks fit to {placed.placing.rms_px:.2f} px."
        self.page.state.set(result=[fit, grades, *placed.notes])

    def _press(self, press: Mapping[str, Any]) -> None:
        self.orders.post(self._order(press))

    def _order(self, press: Mapping[str, Any]) -> Order:
        match press:
            case {"do": "move", "turn": int(turn), "steps": [int(u), int(v)]} if abs(u) + abs(v) <= _MOST_STEPS:
                return Order("move", steps=(u, v), turn=turn)
            case {"do": "step", "turn": int(turn), "step_px": step_px} if step_px in STEPS_PX:
                return Order("step", step_px=float(step_px), turn=turn)
            case {"do": "projector", "turn": int(turn), "projector": str(name)} if name in self._sizes:
                return Order("projector", projector=name, turn=turn)
            case {"do": do, "turn": int(turn)} if do in ("guess", *ENDINGS):
                return Order(do, turn=turn)
        raise EmbcalError("There is no such button. Load the page again.")
