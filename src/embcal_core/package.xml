<?xml version="1.0"?>
<package format="3">
  <name>embcal_core</name>
  <version>0.1.0</version>
  <description>The calibration method, with no ROS import</description>
  <maintainer email="maintainers@users.noreply.embcal.example">embcal maintainers</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-opencv</exec_depend>
  <exec_depend>python3-pil</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>python3-tifffile</exec_depend>
  <exec_depend>python3-yaml</exec_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
