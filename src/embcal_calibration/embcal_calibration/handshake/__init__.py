"""Shows each step and takes its frames. docs/ros.md describes the handshake."""
