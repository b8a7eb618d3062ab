"""The video outputs under Xorg or Wayland, and which of them can stand for a projector pixel for pixel."""

import itertools
import logging
import os
import re
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass

from embcal_core.errors import EmbcalError, name_some, suggest
from embcal_core.rig import ProjectorSpec, Rig

NO_DESKTOP = "Start from the desktop, or export DISPLAY=:0 for Xorg or WAYLAND_DISPLAY=wayland-0 for Wayland."
_IDENTITY = [1, 0, 0, 0, 1, 0, 0, 0, 1]
_SHRUNK = r"^\s+(underscan: on|(?:left|right|top|bottom) margin: [1-9]\d*|Border: [0 ]*[1-9][\d ]*?) *$"
_DESKTOP_AREA = (
    r"\soutput: (\d+)\s+name: '(.*?)'\n"
    r".*?logical_x: (-?\d+), logical_y: (-?\d+)\s+logical_width: (\d+), logical_height: (\d+)"
)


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


def on_wayland() -> bool:
    return bool(os.environ.get("WAYLAND_DISPLAY"))


def find_outputs() -> list[Output]:
    """Those that are switched on, from left to right. glfw cannot tell whether one is scaled; these tools can."""
    if on_wayland():
        return parse_wayland_outputs(_ask("Wayland compositor", "wayland-utils", "wayland-info"))
    return parse_outputs(_ask("X server", "x11-xserver-utils", "xrandr", "--current", "--verbose"))


def parse_outputs(listing: str) -> list[Output]:
    """From xrandr's listing."""
    if re.search(r"^XWAYLAND|^\s+RANDR Emulation:", listing, re.MULTILINE):
        raise EmbcalError("DISPLAY leads to Xwayland, which hides its scaling. Export WAYLAND_DISPLAY=wayland-0.")
    outputs = [output for block in re.split(r"\n(?=\S)", listing) if (output := _xorg_output(block))]
    return sorted(outputs, key=lambda output: output.position)


def parse_wayland_outputs(listing: str) -> list[Output]:
    """From wayland-info's listing."""
    blocks = dict(re.findall(r"^interface: 'wl_output',.*name: +(\d+)\n((?:\s.*\n?)*)", listing, re.MULTILINE))
    areas = re.findall(_DESKTOP_AREA, listing, re.DOTALL)
    if {area[0] for area in areas} != blocks.keys():
        raise EmbcalError("This compositor does not tell its outputs' names and scales. Upgrade it, or use Xorg.")
    outputs = [o for number, name, *area in areas if (o := _wayland_output(name, [*map(int, area)], blocks[number]))]
    return sorted(outputs, key=lambda output: output.position)


def assign_outputs(specs: Sequence[ProjectorSpec], outputs: Sequence[Output]) -> dict[str, Output]:
    """Each projector's output. Refuses any that would not show the rig's pixels, and only those."""
    by_name = {output.name: output for output in outputs}
    assigned = {}
    for spec in specs:
        if spec.output and spec.output not in by_name:
            remedy = suggest(spec.output, by_name) if by_name else f"Check the cable. {_how('--auto')}"
            raise EmbcalError(f"{spec.name}: no output called '{spec.output}' is switched on here. {remedy}")
        assigned[spec.name] = by_name[spec.output] if spec.output else _unclaimed_output(spec, specs, outputs)
        _check(spec, assigned[spec.name])
    for first, second in itertools.combinations(specs, 2):
        a, b = assigned[first.name], assigned[second.name]
        both = f"{first.name} and {second.name}"
        if a != b and _overlap(a.position, a.resolution, b.position, b.resolution):
            remedy = _how(f"--output {b.name} --right-of {a.name}")
            raise EmbcalError(f"{both} show the same part of the desktop. Put the outputs side by side. {remedy}")
        if a == b and _overlap(first.region or (0, 0), first.resolution, second.region or (0, 0), second.resolution):
            raise EmbcalError(
                f"{both} both have the output {a.name}, and the same pixels of it. Give each its own output or "
                "'region', and turn off any overlap in the splitter."
            )
    return assigned


def refuse_part_of_an_output(rig: Rig, names: Sequence[str]) -> None:
    """An output has one window, so a second process's would cover the first's."""
    places = {spec.name: (spec.host or rig.capture.host, spec.output) for spec in rig.projectors if spec.region}
    taken = {places[name] for name in names if name in places}
    if left_out := [name for name, place in places.items() if place in taken and name not in names]:
        raise EmbcalError(f"One process must drive all projectors of a split output. Also name {name_some(left_out)}.")


def _ask(server: str, package: str, *command: str) -> str:
    try:
        result = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=10)
    except FileNotFoundError as error:
        raise EmbcalError(f"{command[0]} is missing. Run 'sudo apt install {package}'.") from error
    except subprocess.TimeoutExpired as error:
        raise EmbcalError(f"The {server} does not answer. Restart the desktop session.") from error
    if result.returncode:
        raise EmbcalError(f"No {server} was reached ({result.stderr.strip()}). {NO_DESKTOP}")
    return result.stdout


def _how(xrandr_words: str) -> str:
    """Compositors have no command in common."""
    return "Use the desktop's display settings." if on_wayland() else f"Run 'xrandr {xrandr_words}'."


def _overlap(a: tuple[int, int], a_size: tuple[int, int], b: tuple[int, int], b_size: tuple[int, int]) -> bool:
    return all(-b_size[n] < b[n] - a[n] < a_size[n] for n in (0, 1))


def _wayland_output(name: str, area: list[int], block: str) -> Output | None:
    mode = re.search(r"width: (\d+) px, height: (\d+) px, refresh: ([\d.]+) Hz,\s+flags: current", block)
    if not mode:
        return None
    size = int(mode[1]), int(mode[2])
    size = size[::-1] if re.search(r"output_transform: (flipped )?(90|270)", block) else size
    # The scale is rounded to a whole number, so a fractional one may show only in the area.
    is_scaled = (area[2], area[3]) != size or "scale: 1," not in block
    resampling = "is scaled. Set its scale to 100 % in the desktop's display settings." if is_scaled else ""
    return Output(name, size, (area[0], area[1]), float(mode[3]), resampling)


def _xorg_output(block: str) -> Output | None:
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
    if spec.region:
        if any(spec.region[n] + spec.resolution[n] > output.resolution[n] for n in (0, 1)):
            raise EmbcalError(
                f"{spec.name}: {_size(spec.resolution)} from {[*spec.region]} does not fit in {output.name}, which "
                f"runs at {_size(output.resolution)}. Correct its 'region', or the output's mode."
            )
    elif output.resolution != spec.resolution:
        remedy = _how("--output {} --mode {}x{}".format(output.name, *spec.resolution))
        raise EmbcalError(
            f"{spec.name}: {output.name} runs at {_size(output.resolution)}, but the rig says "
            f"{_size(spec.resolution)}. Set both to the projector's native resolution. {remedy} "
            "If the output is split over several projectors, give each its 'region'."
        )
    frames = output.refresh_hz / spec.refresh_hz
    if abs(frames - round(frames)) > 0.02:
        logging.getLogger(__name__).warning(
            f"{spec.name}: {output.name} refreshes at {output.refresh_hz:g} Hz, not {spec.refresh_hz:g}, so frames "
            f"may flicker. Write 'refresh_hz: {output.refresh_hz:g}' in the rig."
        )


def _size(resolution: tuple[int, int]) -> str:
    return f"{resolution[0]}×{resolution[1]}"
