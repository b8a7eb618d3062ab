"""What one process's projectors show while they show no pattern."""

import threading
from collections.abc import Callable, Collection, Sequence

from embcal_core.geometry import Array
from embcal_core.patterns.steps import BLACK, draw
from embcal_core.rig import ProjectorSpec
from embcal_projector.displays import Displays
from embcal_ros.warps import Feed


class Content:
    """Each projector has the image or the feed that came last. Offers may come from any thread, and call `wake`."""

    def __init__(self, specs: Sequence[ProjectorSpec], displays: Displays, wake: Callable[[], None]) -> None:
        self._black = {spec.name: draw(BLACK, 0, spec) for spec in specs}
        self._displays, self._wake, self._lock = displays, wake, threading.Lock()
        self._own: dict[str, Array | Feed] = dict(self._black)
        self._pictures: dict[str, Array | None] = {}  # the latest of each topic
        self._new_names: set[str] = set()
        self._new_topics: set[str] = set()
        self.covered: set[str] = set()  # those whose pattern no new picture may replace

    def offer(self, name: str, shown: Array | Feed | None) -> None:
        with self._lock:
            self._own[name] = self._black[name] if shown is None else shown
            self._new_names.add(name)
        self._wake()

    def offer_picture(self, topic: str, picture: Array | None) -> None:
        with self._lock:
            self._pictures[topic] = picture
            self._new_topics.add(topic)
        self._wake()

    def show(self, also: Collection[str] = ()) -> bool:
        """Shows what is new, and the projectors named. Returns whether there was anything to show."""
        with self._lock:
            names, topics, self._new_names, self._new_topics = self._new_names, self._new_topics, set(), set()
            own, pictures = dict(self._own), dict(self._pictures)
        names.update(also)
        self.covered -= names
        feeds = {name: each for name, each in own.items() if isinstance(each, Feed) and name not in self.covered}
        names.update(name for name, feed in feeds.items() if feed.topic in topics)
        stills = {name: self._black[name] if isinstance(shown := own[name], Feed) else shown for name in names}
        for topic, picture in pictures.items():
            warps = {name: feed.warp for name, feed in feeds.items() if name in names and feed.topic == topic}
            if warps and picture is not None:
                self._displays.show_warped(topic, picture, warps)
                stills = {name: image for name, image in stills.items() if name not in warps}
        if stills:
            self._displays.show(stills)
        return bool(names)
