"""The operator's side of a live run: the dialogue, and the clients of the nodes."""
