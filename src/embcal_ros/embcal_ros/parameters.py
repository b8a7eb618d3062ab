"""The nodes' parameters, which are also the launch files' arguments."""

WORLD_FRAME = "world"
# Each one's default and meaning.
FRAME_PARAMETERS: dict[str, tuple[str | list[float], str]] = {
    "root_frame": (WORLD_FRAME, "the TF frame of the calibration's world"),
    "frame_prefix": ("", "a prefix for every TF frame of this rig, including the root, such as stage/"),
    "parent_frame": ("", "an existing TF frame to which the root is attached"),
    "parent_xyz": ([0.0, 0.0, 0.0], "the root's origin in the parent, in metres"),
    "parent_rpy": ([0.0, 0.0, 0.0], "the root's roll, pitch and yaw in the parent, in radians"),
}
