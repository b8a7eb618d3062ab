# How far the calibration has come. Each message is complete, so the newest is enough.
ProjectorStanding[] projectors
string next_projector  # the one most in need of a pose; empty if none is
string next            # where to go next, in words
string[] solved_poses  # those that the grades are from
bool solving           # whether newer grades are on their way
string summary         # the verdicts and advice as a table, or why there are none
Calibration calibration  # of that solve
