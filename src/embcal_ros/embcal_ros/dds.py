"""Our Fast DDS profile. A process reads it when it makes its first node. A profile of the user's is left alone."""

import os
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from xml.etree import ElementTree

from ament_index_python import PackageNotFoundError, get_package_share_directory

from embcal_ros.arguments import given_namespace

_VARIABLES = {2: "FASTRTPS_DEFAULT_PROFILES_FILE", 3: "FASTDDS_DEFAULT_PROFILES_FILE"}  # by Fast DDS version
_MODE_VARIABLE = "RMW_FASTRTPS_PUBLICATION_MODE"  # unless it is AUTO, ROS overrides the profile
_PERIOD_MS = 2
_LEAST_BYTES = 16384  # in a period
_FLOW = """<flow_controller_descriptor>
  <name>{topic}</name><max_bytes_per_period>{size}</max_bytes_per_period><period_ms>{period_ms}</period_ms>
</flow_controller_descriptor>"""
_WRITER = """<data_writer profile_name="{topic}">
  <qos><publishMode><kind>ASYNCHRONOUS</kind><flow_controller_name>{topic}</flow_controller_name></publishMode></qos>
  {times}
</data_writer>"""


def use_our_profile() -> None:
    if chosen := _our_profile():
        os.environ[chosen[0]] = str(chosen[1])


@contextmanager
def paced(bytes_per_s: Mapping[str, float]) -> Iterator[None]:
    """Has these topics sent at a steady rate. Make the process's first node within it.

    Sent at once, a large message overflows the receiver's buffer, and a best-effort one is not sent again.
    """
    if _MODE_VARIABLE in os.environ or not (chosen := _our_profile()):
        yield
        return
    variable, path = chosen
    text, flows, writers = path.read_text(), "", ""
    times = text[text.index("<times>") : text.index("</data_writer>")]
    for name, rate in bytes_per_s.items():
        topic = f"{given_namespace(sys.argv).rstrip('/')}/{name}"  # a writer takes the profile of its topic's name
        size = max(round(rate * _PERIOD_MS / 1e3), _LEAST_BYTES)
        flows += _FLOW.format(topic=topic, size=size, period_ms=_PERIOD_MS)
        writers += _WRITER.format(topic=topic, times=times)
    text = text.replace("</rtps>", f"<flow_controller_descriptor_list>{flows}</flow_controller_descriptor_list></rtps>")
    with tempfile.NamedTemporaryFile("w", suffix=".xml") as file:
        file.write(text.replace("</profiles>", f"{writers}</profiles>"))
        file.flush()
        os.environ.update({variable: file.name, _MODE_VARIABLE: "AUTO"})
        try:
            yield
        finally:
            os.environ[variable] = str(path)
            del os.environ[_MODE_VARIABLE]


def _our_profile() -> tuple[str, Path] | None:
    """The variable that names it, and its file."""
    with suppress(PackageNotFoundError):  # some other middleware
        manifest = ElementTree.parse(Path(get_package_share_directory("rmw_fastrtps_cpp"), "package.xml"))
        version = [int(part) for part in manifest.findtext("version", "0").split(".")]
        major = 3 if version >= [9, 2] else 2
        path = Path(__file__).with_name(f"fastdds{major}.xml").resolve()  # a parent may know it by a link
        if all(os.environ.get(variable, str(path)) == str(path) for variable in _VARIABLES.values()):
            return _VARIABLES[major], path
    return None
