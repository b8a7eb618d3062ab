"""The node that publishes a saved calibration."""

from embcal_calibration.results.publisher import ResultPublisher
from embcal_core.calibration import Calibration
from embcal_ros.diagnostics import report
from embcal_ros.process import Ros


def publish_saved(ros: Ros, calibration: Calibration) -> None:
    """Returns at once. The node runs until `ros` stops."""
    node = ros.node("saved_calibration")
    results = ResultPublisher(node)
    results.publish(calibration)
    results.tf.watch(ros)
    report(node, results.health)
    ros.spin_in_background(node)
