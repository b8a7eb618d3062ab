"""Plays a bag into the calibration node, for where `ros2 bag play` is absent."""

from pathlib import Path

from embcal_calibration.bags.decoding import open_bag
from embcal_calibration.bags.messages import FRAME_TYPE, JOURNAL_TYPE, POSE_CLIP_TYPE
from embcal_calibration.node.replay_listener import BACKLOG, FRAMES, POSE_CLIPS
from embcal_calibration.progress import progress
from embcal_cli.operator.remote import Remote
from embcal_core.errors import EmbcalError
from embcal_core.rig import Rig
from embcal_ros.process import Ros
from embcal_ros.topics import JOURNAL


def play(ros: Ros, rig: Rig, path: Path, remote: Remote) -> None:
    """As fast as the calibration node takes it, and returns when that has taken it all."""
    node = ros.node("player", hidden=True)
    journals = JOURNAL.publisher(node)
    topics = {FRAME_TYPE: FRAMES, POSE_CLIP_TYPE: POSE_CLIPS}
    frames = {(kind, name): each.publisher(node, name) for kind, each in topics.items() for name in rig.camera_names}
    remote.wait_for(lambda: all(each.get_subscription_count() for each in (journals, *frames.values())))
    sent = remote.status.frames_heard
    for topic, kind, data in progress(open_bag(path).messages([*topics, JOURNAL_TYPE]), "Playing messages"):
        publisher = journals if kind == JOURNAL_TYPE else frames.get((kind, topic.split("/")[-2]))
        if not publisher:
            raise EmbcalError(f"{path}: {topic} belongs to no camera of this rig. Use the rig that was recorded.")
        publisher.publish(data)
        sent += 1
        # A journal must arrive before the frames that follow it.
        remote.wait_until_heard(sent if kind == JOURNAL_TYPE else sent - BACKLOG + 1)
    remote.wait_until_heard(sent)
