<?xml version="1.0"?>
<package format="3">
  <name>embcal_mapping</name>
  <version>0.1.0</version>
  <description>Gives each calibrated projector its image of a textured plane or mesh</description>
  <maintainer email="maintainers@users.noreply.embcal.example">embcal maintainers</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>embcal_core</exec_depend>
  <exec_depend>embcal_msgs</exec_depend>
  <exec_depend>embcal_ros</exec_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-opencv</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <exec_depend>std_msgs</exec_depend>
  <exec_depend>tf2_msgs</exec_depend>
  <exec_depend>tf2_ros_py</exec_depend>
  <exec_depend>visualization_msgs</exec_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
