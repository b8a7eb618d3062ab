# A stretch of one free-running camera's frames, cut down to windows around the spots.
Sender sender
string camera
string error       # why there are no frames; empty if there are
float64 exposure_s
uint32 width       # of the whole frame
uint32 height
float64[] times_s  # of each frame, on the camera's clock; a gap is a frame that was dropped
int32[] corners    # u and v of each window's top-left pixel
uint32 side
uint8 depth        # bytes a pixel: 1 or 2
uint8[] pixels     # of all frames' windows, packed as docs/reference/ros.md describes
sensor_msgs/Image preview  # each pixel at its darkest, and below that at its brightest, shrunk

uint32[] beats     # the latest that it heard
float64[] beats_s  # the time of its newest frame at each
