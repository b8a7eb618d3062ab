"""What can go wrong in a live run."""

from collections.abc import Collection

from embcal_core.errors import EmbcalError, name_some
from embcal_core.rig import CameraSpec, ProjectorSpec, Rig


class LiveError(EmbcalError):
    """`code` names one of the error codes of CapturePose.action."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


def silent(rig: Rig, names: Collection[str], waited_s: float) -> LiveError:
    specs: list[ProjectorSpec | CameraSpec] = [*rig.projectors, *rig.cameras]
    by_host: dict[str, list[str]] = {}
    for spec in specs:
        if spec.name in names:
            by_host.setdefault(spec.host, []).append(spec.name)
    who = "; ".join(name_some(own) + (f" on {host}" if host else "") for host, own in by_host.items())
    return LiveError(
        "SILENT",
        f"No answer from {who} within {waited_s:g} s. "
        "Check that the nodes run there with this rig, namespace and ROS_DOMAIN_ID, and that the network is up.",
    )


def refuse_movies(rig: Rig, names: Collection[str]) -> None:
    """For work that must choose what these projectors show."""
    driven = rig.driven_names
    if movies := [name for name in names if name not in driven]:
        raise EmbcalError(
            f"Nothing can be shown on {name_some(movies)}: with the loop scheme, a projector with no 'output' plays a "
            "movie and has no node. Plug it into one of the rig's hosts, and give it its 'output'."
        )


def with_nodes(rig: Rig, names: Collection[str]) -> list[str]:
    """Those of the projectors that something can be shown on. It is an error if there is none."""
    with_node = set(rig.driven_names)
    driven = [name for name in names if name in with_node]
    refuse_movies(rig, [] if driven else names)
    return driven


def twins(name: str, places: Collection[str]) -> LiveError:
    return LiveError(
        "CONFLICT",
        f"Two nodes are called {name}: on {' and on '.join(places)}. "
        "Stop one, or give each rig a namespace. To use nodes that already run, pass --attach.",
    )


def other_rig(who: str, place: str) -> LiveError:
    return LiveError(
        "CONFLICT",
        f"{who} on {place} has a different rig file. Copy the same file to every host, and restart the nodes there.",
    )
