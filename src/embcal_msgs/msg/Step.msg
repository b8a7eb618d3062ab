# One pattern, as a description that each projector draws at its own resolution.
# The kinds are those of sequence.yaml, with "name" (its name), "content" (its last image, or black), and "loop"
# (all steps of the loop scheme, over and over, until hold_s after the last repeat).
string kind
uint8 axis
uint32 period
uint32 width
int32 shift
uint32 id_mask
int32[] targets         # of all projectors, end to end
uint8[] target_counts   # how many of them each projector has
