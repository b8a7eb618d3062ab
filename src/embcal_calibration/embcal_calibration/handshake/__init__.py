"""Shows each step and takes its frames. docs/reference/ros.md describes the handshake."""
