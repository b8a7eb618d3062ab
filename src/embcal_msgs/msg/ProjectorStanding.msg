string name
uint32 width
uint32 height
string grade       # collecting, good, weak or failed
string reason
string advice
bool settled       # good, and still so after further poses
uint32 poses       # in which it was seen
float64 volume_px  # predicted error where the board has been; NaN until there is one

# Over its image, as 8 rows of 12 cells.
uint16[] hits       # the observations in each
float32[] error_px  # the predicted error in each; empty until there is one

float32[] last_px  # u and v of the board at the last pose; empty if that did not see it
float32[] next_px  # and of where the board would help most; empty if that is not known
