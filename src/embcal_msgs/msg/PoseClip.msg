# One of the clips from which a pose of the loop scheme was decoded.
Tag tag            # its step is this clip's place among them
uint32 count       # of the pose's clips, from all cameras
float64 offset_s   # added to the clip's times, it puts all cameras on one clock
Clip clip
