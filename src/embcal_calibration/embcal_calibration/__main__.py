"""Keeps `ros2 run embcal_calibration embcal` working. The command is in embcal_cli, which the node does not need."""

import sys


def main() -> int:
    try:
        from embcal_cli.main import main as run_command
    except ModuleNotFoundError as error:
        sys.exit(f"embcal: the command needs the package {error.name}. Build the whole workspace, and source it.")
    return run_command()


if __name__ == "__main__":
    sys.exit(main())
