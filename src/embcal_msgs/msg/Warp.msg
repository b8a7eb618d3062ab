# Has one projector show a stream of pictures through its warp and blend. One with an empty map ends that.
std_msgs/Header header  # names the projector's optical frame
string topic            # of the pictures, which are sensor_msgs/Image or CompressedImage of any size
sensor_msgs/Image map   # 32FC3, of the projector's size: each pixel shows picture(u, v) times gain, given as u, v, gain
bool repeats            # u and v run from 0 to 1 rightwards and downwards; beyond that the picture starts again
