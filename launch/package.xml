<?xml version="1.0"?>
<package format="3">
  <name>embcal_bringup</name>
  <version>0.1.0</version>
  <description>Launch files for calibrating, simulating, replaying and publishing</description>
  <maintainer email="maintainers@users.noreply.embcal.example">embcal maintainers</maintainer>
  <license>Apache-2.0</license>

  <buildtool_depend>ament_cmake</buildtool_depend>
  <exec_depend>ament_index_python</exec_depend>
  <exec_depend>embcal_calibration</exec_depend>
  <exec_depend>embcal_capture</exec_depend>
  <exec_depend>embcal_cli</exec_depend>
  <exec_depend>embcal_core</exec_depend>
  <exec_depend>embcal_mapping</exec_depend>
  <exec_depend>embcal_projector</exec_depend>
  <exec_depend>embcal_sim</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>ros2launch</exec_depend>

  <export>
    <build_type>ament_cmake</build_type>
  </export>
</package>
