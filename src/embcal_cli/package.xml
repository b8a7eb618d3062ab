<?xml version="1.0"?>
<package format="3">
  <name>embcal_cli</name>
  <version>0.1.0</version>
  <description>The embcal command, and the operator's side of a live run</description>
  <maintainer email="maintainers@users.noreply.embcal.example">embcal maintainers</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>embcal_calibration</exec_depend>
  <exec_depend>embcal_capture</exec_depend>
  <exec_depend>embcal_core</exec_depend>
  <exec_depend>embcal_mapping</exec_depend>
  <exec_depend>embcal_msgs</exec_depend>
  <exec_depend>embcal_projector</exec_depend>
  <exec_depend>embcal_ros</exec_depend>
  <exec_depend>embcal_sim</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>python3-matplotlib</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-opencv</exec_depend>
  <exec_depend>python3-psutil</exec_depend>
  <exec_depend>python3-qrcode</exec_depend>
  <exec_depend>python3-tqdm</exec_depend>
  <exec_depend>python3-yaml</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>std_srvs</exec_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
