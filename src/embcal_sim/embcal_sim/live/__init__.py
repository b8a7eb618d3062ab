"""A simulated room that keeps real time, shared by several processes."""
