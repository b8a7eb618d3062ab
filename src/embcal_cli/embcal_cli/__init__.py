"""The `embcal` command, and the operator's side of a live run."""
