# Asks cameras to run freely and publish clips. It is repeated, and they stop soon after the last.
uint32 beat  # counts up; the cameras say when they heard each, which puts their clocks together
string run
string[] cameras
float64[] exposures_s
