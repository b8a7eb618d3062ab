"""Puts what went wrong in a pose into words."""

from embcal_core.decoding.results import Finding, Spot, View
from embcal_core.decoding.spots.clipping import overexposure
from embcal_core.errors import name_some
from embcal_core.patterns.sequence import LEAST_LOOP_FPS

_CLIPPED = 1.05  # a spot that just touches the top of the range loses nothing
_OF_CAMERA = {
    "dark": "it sees no projector. Uncover it, hold the board in the light, or check the projectors' lag.",
    "slow": f"it gave under {LEAST_LOOP_FPS} frames a second. Lower its resolution, or use the scheme 'lines'.",
    "covered": "it was covered partway through. Keep clear of the board, and take the pose again.",
    "stale": "a frame was stale, or mixed two patterns. Take the pose again; if this recurs, allow more lag.",
}
_OF_SPOTS = {
    "covered": "{} went dark partway through. Keep out of the beam, and take the pose again.",
    "stale": "{} showed a stale or mixed pattern. Take the pose again; if this recurs, allow more lag.",
    "merged": "{} holds merged spots. Move the board nearer or aside, so that the projectors lie further apart.",
    "duplicate": "{} appears twice. Check that no two outputs are cloned, and cover any mirror or window.",
    "unsteady": "{} flickers or moved. Fix it in place, and expose for whole frame periods.",
    "blurred": "{} is too blurred to decode. Focus it at the board.",
    "dim": "{} is too dim to decode. Turn the board towards it, or lengthen the exposure.",
}
_OF_PLAYERS = {
    "untimed": "{} blinks, but not in the loop's time. Play the movie at normal speed, and check the cameras' fps and "
    "that they expose for a whole refresh. Two projectors in one spot look the same: move the board nearer or aside.",
    "unread": "{} does not fit this rig's loop. Play the movie that was made for it, unscaled and with no effects. "
    "If it is in fine focus or has many pixels, hold the board stiller.",
}


def knocked(pose: str) -> Finding:
    message = f"Pose {pose}: the board was knocked while the patterns ran. Put it on a stand, and take the pose again."
    return Finding("knocked", "", message)


def swayed(pose: str) -> Finding:
    remedy = "Brace your arms, or lean it on something. If a stand does not help, check that the movies are this rig's"
    return Finding("knocked", "", f"Pose {pose}: the board moved too much to be followed. {remedy}.")


def of_camera(pose: str, camera: str, kind: str) -> Finding:
    return Finding(kind, camera, f"Pose {pose}, camera {camera}: {_OF_CAMERA[kind]}")


def of_spots(pose: str, camera: str, spots: list[Spot], projectors: list[str]) -> list[Finding]:
    faint, place, findings = _faint(spots), f"Pose {pose}, camera {camera}", []
    for kind, text in _OF_SPOTS.items():
        if names := [_describe(spot) for spot in spots if spot.status == kind and spot.brightness > faint]:
            message = f"{place}: {text.format(name_some(dict.fromkeys(names), 4))}"
            findings.append(Finding(kind, camera, message + _unseen(spots, projectors) * (kind == "duplicate")))
    if clipped := [spot for spot in spots if spot.brightness > _CLIPPED and spot.status != "ghost"]:
        peak = max(spot.brightness for spot in clipped)
        message = f"{name_some(map(_describe, clipped), 4)} is clipped, which costs accuracy: {overexposure(peak)}"
        findings.append(Finding("clipped", camera, f"{place}: {message}. A shorter exposure helps too."))
    return findings


def of_players(pose: str, views: list[View], projectors: list[str]) -> list[Finding]:
    """A player's fault shows in every camera, and costs a projector. One camera's mishap is gone with the next loop."""
    read = {spot.projector for view in views for spot in view.spots if spot.status in ("accepted", "duplicate")}
    missing, findings = [name for name in projectors if name not in read], []
    suspects = []  # by camera
    for view in views:
        faint = _faint(view.spots)
        suspects.append([spot for spot in view.spots if spot.projector not in read and spot.brightness > faint])
    for kind, text in _OF_PLAYERS.items():
        failed = [[spot for spot in spots if spot.status == kind] for spots in suspects]
        if missing and sum(map(bool, failed)) >= 2:
            most: list[Spot] = max(failed, key=len)
            names = name_some(dict.fromkeys(map(_describe, most)), 4)
            findings.append(Finding(kind, "", f"Pose {pose}: {text.format(names)} Missing: {name_some(missing, 4)}."))
    return findings


def scaled(pose: str, projectors: list[str]) -> Finding:
    cause = f"the stripes of {name_some(projectors, 4)} are too narrow, as when a movie is scaled or warped"
    remedy = "Play it pixel for pixel, with no keystone: the calibration is of the movie's pixels"
    return Finding("scaled", "", f"Pose {pose}: {cause}. {remedy}.", tuple(projectors))


def _faint(spots: list[Spot]) -> float:
    """Spots far fainter than the accepted ones are scattered light, and not worth a word."""
    accepted = sorted(spot.brightness for spot in spots if spot.status == "accepted")
    return min(accepted[len(accepted) // 2], 1) / 8 if accepted else 0


def _unseen(spots: list[Spot], projectors: list[str]) -> str:
    seen = {spot.projector for spot in spots}
    unseen = [name for name in projectors if name not in seen]
    return f" Not seen, so perhaps showing that signal: {name_some(unseen, 4)}." if unseen else ""


def _describe(spot: Spot) -> str:
    if spot.projector and spot.status != "merged":
        return spot.projector
    return f"the light at ({spot.camera_px[0]:.0f}, {spot.camera_px[1]:.0f})"
