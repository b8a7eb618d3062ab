# What the operator is to do now. Each message is complete, so the newest is enough.
uint8 IDLE=0        # no pose is taken until one is asked for
uint8 WAITING=1     # for cameras, or for light
uint8 MOVE_ON=2
uint8 HOLD_STILL=3
uint8 GOT_IT=4      # until the board moves on
uint8 REFUSED=5     # the last try gave no pose
uint8 FINISHING=6   # the last solve is under way
uint8 FINISHED=7
uint8 state
string text       # the same in words, with any reason and remedy
float32 progress  # from 0 to 1, while the board is held still

string run        # new each time that the calibration node starts
bool can_walk     # whether the rig's scheme is the loop
bool walking      # whether poses are taken unasked
uint32 taken      # counts the poses that this run has taken, and never falls
uint32 refused    # likewise, the tries that gave none
string[] poses    # those that count, in order
bool can_undo
string[] notices  # faults that last, such as a wrong movie, each given once
