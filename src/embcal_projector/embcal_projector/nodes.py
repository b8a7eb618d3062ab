"""The nodes of one process's projectors.

One node takes the patterns for all of them, so that their displays swap together and a step costs one answer.
Each projector's own node takes its images, on another thread, and so adds nothing to a step.
"""

import queue
import time
from collections.abc import Callable, Sequence
from contextlib import closing

from rclpy.node import Node
from sensor_msgs.msg import Image

from embcal_core.errors import EmbcalError
from embcal_core.geometry import Array
from embcal_core.patterns.sequence import make_sequence
from embcal_core.patterns.steps import BLACK, PLAIN_KINDS, STRIPE_KINDS, Step, draw
from embcal_core.rig import ProjectorSpec, Rig
from embcal_msgs.msg import Pattern
from embcal_projector.displays import Displays
from embcal_projector.player import LoopPlayer
from embcal_ros.images import image_array
from embcal_ros.process import POLL_S, Ros
from embcal_ros.roll_call import Member
from embcal_ros.steps import CONTENT, LOOP, read_step
from embcal_ros.topics import IMAGE, PATTERN

_MOST_LISTED = 16  # in a larger rig, the projectors' own nodes are hidden: their services would slow every start


def serve(ros: Ros, rig: Rig, names: Sequence[str], displays: Displays) -> None:
    """Shows patterns and images until the process is stopped, on the thread that opened the displays."""
    with closing(displays):
        node = ros.node(f"displays_{names[0]}")
        shower = _DisplaysNode(node, rig, names, displays)
        hidden = len(rig.projectors) > _MOST_LISTED
        own_nodes = [_projector_node(ros.node(name, hidden), rig.projector(name), shower.offer) for name in names]
        ros.spin_in_background(*own_nodes)
        executor = ros.executor(node)
        while ros.running():
            executor.spin_once(timeout_sec=shower.idle_s())
            shower.play()
            shower.show_new_images()
            displays.poll()


class _DisplaysNode:
    def __init__(self, node: Node, rig: Rig, names: Sequence[str], displays: Displays) -> None:
        self._specs = {number: spec for number, spec in enumerate(rig.projectors) if spec.name in names}
        self._count, self._displays, self._log = len(rig.projectors), displays, node.get_logger()
        self._offered: queue.SimpleQueue[tuple[str, Array]] = queue.SimpleQueue()
        self._content: dict[str, Array] = {}
        self._unshown: set[str] = set()
        self._tag = None
        self._held_until = 0.0
        self._loop = make_sequence(rig, "loop")
        self._player: LoopPlayer | None = None
        displays.show(self._draw(BLACK))
        self._member = Member(node, rig, names)
        self._wake = node.create_guard_condition(lambda: None)
        PATTERN.subscribe(node, self._on_pattern)

    def offer(self, name: str, image: Array) -> None:
        """Safe to call from any thread."""
        self._offered.put((name, image))
        self._wake.trigger()

    def idle_s(self) -> float:
        """How long it can wait for messages."""
        return min(max(self._player.next_due - time.monotonic(), 0), POLL_S) if self._player else POLL_S

    def play(self) -> None:
        """Shows the loop's next step if that is due. It ends by itself, so that a crash leaves nothing flashing."""
        try:
            if self._player and time.monotonic() >= self._held_until:
                self._tag = None
                self._show_step(CONTENT)
            elif self._player and (step := self._player.due(time.monotonic())):
                self._show(self._draw(step))
                self._player.swapped(time.monotonic())
        except EmbcalError:
            self._player = self._tag = None  # the next request meets the same error, and is answered with it

    def show_new_images(self) -> None:
        while not self._offered.empty():
            name, image = self._offered.get()
            self._content[name] = image
            self._unshown.add(name)
        if self._unshown and not self._player and time.monotonic() >= self._held_until:
            try:
                self._show({name: self._content[name] for name in self._unshown})
            except EmbcalError as error:
                self._log.error(str(error), throttle_duration_sec=5)
            self._unshown.clear()

    def _on_pattern(self, pattern: Pattern) -> None:
        try:
            if pattern.tag != self._tag:  # else it is a repeat, and only the answer was lost
                self._show_step(read_step(pattern.step))
                self._tag, self._held_until = pattern.tag, time.monotonic() + pattern.hold_s
            elif self._player:
                self._held_until = time.monotonic() + pattern.hold_s
        except EmbcalError as error:
            self._member.answer(pattern.tag, str(error))
        else:
            self._member.answer(pattern.tag)

    def _show_step(self, step: Step) -> None:
        playing, self._player = self._player, None
        if step == LOOP:
            if not playing:
                self._show(self._draw(BLACK))
            refresh_hz = min(spec.refresh_hz for spec in self._specs.values())
            self._player = playing or LoopPlayer(self._loop, refresh_hz, time.monotonic())
        elif step == CONTENT:
            self._show(self._draw(BLACK) | self._content)
            self._unshown.clear()
        elif self._can_draw(step):
            self._show(self._draw(step))
        else:
            raise EmbcalError(f"cannot draw this '{step.kind}' pattern. Run the same embcal and rig on every host.")

    def _can_draw(self, step: Step) -> bool:
        if step.axis > 1 or len(step.targets) not in (0, self._count):
            return False
        return step.kind in (*PLAIN_KINDS, "name", "target") or (step.kind in STRIPE_KINDS and step.period > 0)

    def _draw(self, step: Step) -> dict[str, Array]:
        if step.kind in ("id", "target", "name"):
            return {spec.name: draw(step, number, spec) for number, spec in self._specs.items()}
        one_of_each_size = {spec.resolution: spec for spec in self._specs.values()}
        images = {size: draw(step, 0, spec) for size, spec in one_of_each_size.items()}
        return {spec.name: images[spec.resolution] for spec in self._specs.values()}

    def _show(self, images: dict[str, Array]) -> None:
        self._displays.show(images)
        self._member.swaps += 1


def _projector_node(node: Node, spec: ProjectorSpec, offer: Callable[[str, Array], None]) -> Node:
    def on_image(message: Image) -> None:
        try:
            if (message.width, message.height) != spec.resolution:
                size = "{}×{}".format(*spec.resolution)
                raise EmbcalError(f"it is {message.width}×{message.height}, and nothing is scaled here. Send {size}")
            offer(spec.name, image_array(message, "passthrough" if message.encoding in ("mono8", "bgr8") else "bgr8"))
        except EmbcalError as error:
            node.get_logger().error(f"Ignoring an image: {error}.", throttle_duration_sec=5)

    IMAGE.subscribe(node, on_image, spec.name)
    return node
