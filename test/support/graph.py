"""Looks at running nodes as ROS's own tools do: by the graph, services and absolute topics."""

from rcl_interfaces.msg import Log
from rclpy.qos import DurabilityPolicy, QoSProfile
from support.live import listen, wait_until
from tf2_msgs.msg import TFMessage

from embcal_mapping.frames import rigid_motion
from embcal_ros.topics import Topic

_KEPT = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
ROSOUT, ALL_TF_STATIC = Topic("/rosout", Log, _KEPT), Topic("/tf_static", TFMessage, _KEPT)


def first(ros, topic, owner="", where=lambda _: True):
    heard = listen(ros, topic, owner)
    return wait_until(lambda: next(filter(where, heard), None), f"a message on {topic.name.format(owner)}")


def links(messages):
    """By child: its parent, and parent_from_child."""
    return {
        each.child_frame_id: (each.header.frame_id, rigid_motion(each.transform.translation, each.transform.rotation))
        for message in messages
        for each in message.transforms
    }


def health(messages):
    """The latest DiagnosticStatus of each name."""
    return {status.name: status for message in messages for status in message.status}


def call(node, kind, service, **fields):
    """Asks until it is answered: a reply is lost if the server has not yet found the client."""
    client, futures = node.create_client(kind, service), []

    def answered():
        futures.append(client.call_async(kind.Request(**fields)))
        return next((future for future in futures if future.done()), None)

    wait_until(client.service_is_ready, service)
    return wait_until(answered, f"an answer from {service}").result()
