#!/usr/bin/env bash
# Makes a virtual environment in the checkout and builds the ROS packages. With --test, adds what the tests use.
set -eo pipefail
cd "$(dirname "$0")/.."
source scripts/env.sh

fail() { echo "setup: $*" >&2; exit 1; }

# Installs Debian packages where that needs no password.
apt_install() {
  local sudo=""
  [ "$(id -u)" = 0 ] || sudo="sudo -n"
  command -v apt-get >/dev/null && $sudo true 2>/dev/null || return 1
  echo "Installing $*"
  $sudo apt-get update -qq && $sudo env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

need_build_tools() {
  local missing=()
  command -v c++ >/dev/null || missing+=(g++)
  command -v cmake >/dev/null || missing+=(cmake)
  "$python" -c 'import ensurepip' 2>/dev/null || missing+=(python3-venv)
  [ -f "$("$python" -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h" ] || missing+=(python3-dev)
  [ ${#missing[@]} = 0 ] || apt_install "${missing[@]}" || fail "install these, then run again: ${missing[*]}"
}

want_test_tools() {
  local missing=() package
  for package in $(grep -v '^#' requirements/debian.txt); do
    dpkg -s "$package" >/dev/null 2>&1 || missing+=("$package")
  done
  [ ${#missing[@]} = 0 ] || apt_install "${missing[@]}" || echo "Some tests will skip without: ${missing[*]}"
}

# NumPy 1.26, which the cv_bridge wheel needs, stops at Python 3.12.
find_python() {
  local candidate
  [ -z "${ROS_DISTRO:-}" ] || { echo python3; return; }
  [ "$(uname -sm)" = "Linux x86_64" ] || fail "the ROS 2 wheels are for x86-64 Linux; install ROS 2 and source it first"
  for candidate in ${PYTHON:-} python3 python3.12 python3.11 python3.10; do
    if "$candidate" -c 'import sys; sys.exit(not (3, 10) <= sys.version_info[:2] <= (3, 12))' 2>/dev/null; then
      echo "$candidate"
      return
    fi
  done
  fail "the ROS 2 wheels need Python 3.10 to 3.12; install one, or source a ROS 2 first"
}

# Runs pip unless the same arguments and requirement files have been installed already.
pip_once() {
  local stamp
  stamp="$EMBCAL_VENV/.installed-$({ echo "$*"; cat requirements/*.txt pyproject.toml; } | cksum | cut -d' ' -f1)"
  [ ! -f "$stamp" ] || return 0
  echo "pip install $*"
  "$EMBCAL_VENV/bin/python" -m pip install -q "$@" >"$EMBCAL_VENV/pip.log" 2>&1 || { tail -n 30 "$EMBCAL_VENV/pip.log"; exit 1; }
  touch "$stamp"
}

# The wheels' CMake files name include folders of the machine that built them.
mend_wheels() {
  local python_include numpy_include
  python_include="$(python -c 'import sysconfig; print(sysconfig.get_path("include"))')"
  numpy_include="$(python -c 'import numpy; print(numpy.get_include())')"
  { grep -rlZ /opt/python/cp "$EMBCAL_VENV"/share/*/cmake || true; } | xargs -0 -r sed -i -E \
    -e "s#/opt/python/cp[^;\" )]*/numpy/_?core/include#$numpy_include#g" \
    -e "s#/opt/python/cp[^;\" )]*/include/python3[.0-9]*#$python_include#g"
}

python="$(find_python)"
need_build_tools
if [ ! -x "$EMBCAL_VENV/bin/pip" ]; then
  "$python" -m venv ${ROS_DISTRO:+--system-site-packages} "$EMBCAL_VENV"
  touch "$EMBCAL_VENV/COLCON_IGNORE"
fi
hash -r
if [ -n "${ROS_DISTRO:-}" ]; then
  # NumPy, SciPy and OpenCV stay the system's: its cv_bridge was built against them.
  python -c 'import colcon_core, cv2, cv_bridge, scipy' ||
    fail "run: sudo apt install python3-colcon-common-extensions && rosdep install --from-paths src launch --ignore-src"
  python -c 'import numpy; print(f"numpy=={numpy.__version__}")' >"$EMBCAL_VENV/libraries.txt"
  libraries="$EMBCAL_VENV/libraries.txt"
  pip_once -c "$libraries" rosbags threadpoolctl tqdm trimesh pillow glfw PyOpenGL
else
  [ -f "requirements/$EMBCAL_FLAVOUR.txt" ] || fail "ROS=$EMBCAL_FLAVOUR is unknown; use jazzy or kilted"
  libraries=requirements/jazzy-libraries.txt
  pip_once -r "requirements/$EMBCAL_FLAVOUR.txt" pyyaml rosbags threadpoolctl tqdm trimesh pillow glfw PyOpenGL
  mend_wheels
fi
pip_once --no-deps -e .
if [ "${1:-}" = --test ]; then
  want_test_tools
  pip_once -c "$libraries" -r requirements/test.txt
  pip_once --no-deps picamera2==0.3.38  # only its signatures are used
fi

echo "Building the ROS packages"
packages=(src launch)
# Every ROS 2 installation has tf2_msgs, and no wheel does.
[ -n "${ROS_DISTRO:-}" ] || packages+=(compat/tf2_msgs)
mkdir -p log
MAKEFLAGS="-j$(nproc)" python -m colcon --log-base log build --base-paths "${packages[@]}" --merge-install --symlink-install \
  --build-base "build/$EMBCAL_FLAVOUR" --install-base "install/$EMBCAL_FLAVOUR" \
  --cmake-args -DBUILD_TESTING=OFF "-DPython3_EXECUTABLE=$EMBCAL_VENV/bin/python" >log/build.txt 2>&1 ||
  { tail -n 60 log/build.txt; exit 1; }
