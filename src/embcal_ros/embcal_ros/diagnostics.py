"""A node's health on /diagnostics."""

import socket
from collections.abc import Callable

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from embcal_ros.topics import DIAGNOSTICS, header_now

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
_PERIOD_S = 1.0


def status(node: Node, part: str, level: bytes, message: str, **values: object) -> DiagnosticStatus:
    """Named as diagnostic_updater would, but with the namespace, which tells two rigs apart."""
    return DiagnosticStatus(
        name=f"{node.get_fully_qualified_name().lstrip('/')}: {part}",
        level=level,
        message=message,
        hardware_id=socket.gethostname(),
        values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
    )


def report(node: Node, statuses: Callable[[], list[DiagnosticStatus]]) -> None:
    """Publishes them once a second, while anyone listens."""
    publisher = DIAGNOSTICS.publisher(node)

    def publish() -> None:
        if publisher.get_subscription_count():
            publisher.publish(DiagnosticArray(header=header_now(node), status=statuses()))

    node.create_timer(_PERIOD_S, publish)
