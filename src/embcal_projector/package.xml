<?xml version="1.0"?>
<package format="3">
  <name>embcal_projector</name>
  <version>0.1.0</version>
  <description>Shows the pattern topic on displays</description>
  <maintainer email="maintainers@users.noreply.embcal.example">embcal maintainers</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>embcal_core</exec_depend>
  <exec_depend>embcal_msgs</exec_depend>
  <exec_depend>embcal_ros</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-opencv</exec_depend>
  <exec_depend>python3-opengl</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
