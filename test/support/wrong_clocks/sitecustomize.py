"""Python loads this on the hosts that `network.wrong_clocks` starts."""

import os
import select
import time
from types import SimpleNamespace

from embcal_sim.live import screen_log

AHEAD_NS = int(os.environ["FAKETIME"]) * 10**9

# libfaketime 0.9.10 breaks the system call under time.sleep when it leaves the monotonic clock alone.
time.sleep = lambda seconds: select.select([], [], [], seconds)

# Light knows nothing of a host's clock: the simulated room keeps true time.
_during = screen_log.ScreenLog.during
screen_log.ScreenLog.during = lambda log, starts_ns, length: _during(log, [at - AHEAD_NS for at in starts_ns], length)
screen_log.time = SimpleNamespace(monotonic_ns=lambda: time.monotonic_ns() - AHEAD_NS)
