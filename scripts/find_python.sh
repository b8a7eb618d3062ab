#!/usr/bin/env bash
# Prints an installed Python that the ROS 2 wheels cover, or says how to get one. PYTHON names one by hand.
# NumPy 1.26, which the cv_bridge wheel needs, stops at Python 3.12.
covered() { "$1" -c 'import sys; sys.exit(not (3, 10) <= sys.version_info[:2] <= (3, 12))' 2>/dev/null; }
has_headers() { [ -f "$("$1" -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h" ]; }

candidates=(python3)
for version in 3.12 3.11 3.10; do
  candidates+=(
    "python$version"
    "${PYENV_ROOT:-$HOME/.pyenv}/versions/$version".*/bin/python3
    "${UV_PYTHON_INSTALL_DIR:-${XDG_DATA_HOME:-$HOME/.local/share}/uv/python}/cpython-$version".*/bin/python3
  )
done
[ -z "${PYTHON:-}" ] || candidates=("$PYTHON")

# One that lacks its headers is the last resort, since installing them needs root.
for also in has_headers true; do
  for candidate in "${candidates[@]}"; do
    if covered "$candidate" && "$also" "$candidate"; then
      echo "$candidate"
      exit
    fi
  done
done

found="$("${candidates[0]}" --version 2>/dev/null)" || found=missing
cat >&2 <<END
setup: the ROS 2 wheels need Python 3.10 to 3.12, and ${candidates[0]} is $found. Do one of these, then run again:
  - Add one beside it:  sudo apt install pipx && pipx run uv python install 3.12
  - Name one you have:  export PYTHON=/path/to/python3.12
  - Use your own ROS 2: source /opt/ros/*/setup.bash
END
[ -z "${PYTHON:-}" ] || echo "While PYTHON is set, no other is looked for." >&2
exit 1
