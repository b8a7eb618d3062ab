"""First values for the unknowns, from the rig file alone if need be."""
