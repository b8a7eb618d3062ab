"""The video outputs of the X server, and which of them can stand for a projector pixel for pixel."""

import itertools
import logging
import re
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass

from embcal_core.errors import EmbcalError, name_some, suggest
from embcal_core.rig import ProjectorSpec

_IDENTITY = [1, 0, 0, 0, 1, 0, 0, 0, 1]
_SHRUNK = r"^\s+(underscan: on|(?:left|right|top|bottom) margin: [1-9]\d*|Border: [0 ]*[1-9][\d ]*?) *$"


@dataclass(frozen=True)
class Output:
    name: str
    resolution: tuple[int, int]  # of the signal, after any rotation
    position: tuple[int, int]  # on the desktop
    refresh_hz: float
    resampling: str = ""  # what keeps the desktop's pixels from being the signal's, and the remedy

    @property
    def built_in(self) -> bool:
        return self.name.startswith(("eDP", "LVDS", "DSI"))


def find_outputs() -> list[Output]:
    """Those that are switched on, from left to right. glfw cannot tell whether one is scaled; xrandr can."""
    try:
        result = subprocess.run(
            ["xrandr", "--current", "--verbose"], capture_output=True, text=True, errors="replace", timeout=10
        )
    except FileNotFoundError as error:
        raise EmbcalError("xrandr is missing. Run 'sudo apt install x11-xserver-utils'.") from error
    except subprocess.TimeoutExpired as error:
        raise EmbcalError("The X server does not answer. Restart the desktop session.") from error
    if result.returncode:
        raise EmbcalError(
            f"No X server was reached ({result.stderr.strip()}). Start from the desktop, or export DISPLAY=:0."
        )
    return parse_outputs(result.stdout)


def parse_outputs(listing: str) -> list[Output]:
    if re.search(r"^XWAYLAND|^\s+RANDR Emulation:", listing, re.MULTILINE):
        raise EmbcalError("This is a Wayland session, which hides its scaling. Log in with an Xorg session instead.")
    outputs = [output for block in re.split(r"\n(?=\S)", listing) if (output := _output(block))]
    return sorted(outputs, key=lambda output: output.position)


def assign_outputs(specs: Sequence[ProjectorSpec], outputs: Sequence[Output]) -> dict[str, Output]:
    """Each projector's output. Refuses any that would not show the rig's pixels, and only those."""
    by_name = {output.name: output for output in outputs}
    assigned = {}
    for spec in specs:
        if spec.output and spec.output not in by_name:
            remedy = suggest(spec.output, by_name) if by_name else "Check the cable, and run 'xrandr --auto'."
            raise EmbcalError(f"{spec.name}: no output called '{spec.output}' is switched on here. {remedy}")
        assigned[spec.name] = by_name[spec.output] if spec.output else _unclaimed_output(spec, specs, outputs)
        _check(spec, assigned[spec.name])
    for (first, a), (second, b) in itertools.combinations(assigned.items(), 2):
        if a == b:
            raise EmbcalError(f"{first} and {second} both have the output {a.name}. Give each its own.")
        if all(-b.resolution[n] < b.position[n] - a.position[n] < a.resolution[n] for n in (0, 1)):
            raise EmbcalError(
                f"{first} and {second} show the same part of the desktop. "
                f"Run 'xrandr --output {b.name} --right-of {a.name}'."
            )
    return assigned


def _output(block: str) -> Output | None:
    head = re.match(r"(\S+) .*?(\d+)x(\d+)\+(-?\d+)\+(-?\d+) \(0x\w+\) (\w+)", block)
    mode = re.search(r"\*current.*\n\s+h: width +(\d+).*\n\s+v: height +(\d+).* ([\d.]+)Hz", block)
    if not head or not mode:
        return None
    name, area, position = head[1], (int(head[2]), int(head[3])), (int(head[4]), int(head[5]))
    width, height = (int(mode[2]), int(mode[1])) if head[6] in ("left", "right") else (int(mode[1]), int(mode[2]))
    transform = re.search(r"Transform:((?:\s+-?[\d.]+){9})", block)
    resampling = ""
    if area != (width, height) or (transform and [float(word) for word in transform[1].split()] != _IDENTITY):
        resampling = f"is scaled or warped. Run 'xrandr --output {name} --transform none --panning 0x0'."
    elif shrunk := re.search(_SHRUNK, block, re.MULTILINE):
        resampling = f"shrinks its image ({shrunk[1]}). Turn that off with 'xrandr --output {name} --set'."
    return Output(name, (width, height), position, float(mode[3]), resampling)


def _unclaimed_output(spec: ProjectorSpec, specs: Sequence[ProjectorSpec], outputs: Sequence[Output]) -> Output:
    """The output of a projector that the rig gives none: those of its size go in order, if the counts match."""
    claimed = {other.output for other in specs}
    free = [o for o in outputs if o.resolution == spec.resolution and o.name not in claimed and not o.built_in]
    waiting = [other.name for other in specs if other.resolution == spec.resolution and not other.output]
    if len(free) != len(waiting):
        found = name_some((f"{output.name} ({_size(output.resolution)})" for output in outputs), 16) or "none"
        raise EmbcalError(
            f"{spec.name}: this host has {len(free)} free outputs of {_size(spec.resolution)} for "
            f"{name_some(waiting)}. Give each projector its 'host' and 'output'. Outputs here: {found}."
        )
    return free[waiting.index(spec.name)]


def _check(spec: ProjectorSpec, output: Output) -> None:
    if output.resampling:
        raise EmbcalError(f"{spec.name}: {output.name} {output.resampling}")
    if output.resolution != spec.resolution:
        raise EmbcalError(
            f"{spec.name}: {output.name} runs at {_size(output.resolution)}, but the rig says "
            f"{_size(spec.resolution)}. Set both to the projector's native resolution, such as with "
            f"'xrandr --output {output.name} --mode {spec.resolution[0]}x{spec.resolution[1]}'."
        )
    frames = output.refresh_hz / spec.refresh_hz
    if abs(frames - round(frames)) > 0.02:
        logging.getLogger(__name__).warning(
            f"{spec.name}: {output.name} refreshes at {output.refresh_hz:g} Hz, not {spec.refresh_hz:g}, so frames "
            f"may flicker. Write 'refresh_hz: {output.refresh_hz:g}' in the rig."
        )


def _size(resolution: tuple[int, int]) -> str:
    return f"{resolution[0]}×{resolution[1]}"
