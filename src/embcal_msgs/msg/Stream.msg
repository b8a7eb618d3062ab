# Asks cameras to run freely and publish clips. It is repeated, and they stop a few seconds after the last.
uint32 beat  # new at each repeat; the cameras say when they heard each, which puts their clocks together
string[] cameras
float64[] exposures_s
