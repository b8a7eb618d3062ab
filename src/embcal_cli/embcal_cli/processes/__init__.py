"""Starts and watches the processes of a rig."""
