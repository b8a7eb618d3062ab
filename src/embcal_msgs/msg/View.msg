# What one camera sees, for the operator.
string camera
uint32 width               # of the whole frame, in whose pixels the spots are
uint32 height
sensor_msgs/Image preview  # mono8: the frame, shrunk, with every projector white
float32[] spots            # u and v of each
float32[] brightness       # each one's peak as a share of the range; 1 or more when clipped
string[] projectors        # each one's name; empty if it is not known
