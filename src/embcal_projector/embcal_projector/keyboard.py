"""Leaves the keyboard with the operator's terminal under an X window manager, which glfw's own hints do not."""

import ctypes

_INPUT_HINT = 1


class _Hints(ctypes.Structure):
    """The start of Xlib's XWMHints, and room for the rest."""

    _fields_ = (("flags", ctypes.c_long), ("input", ctypes.c_int), ("rest", ctypes.c_long * 8))


def decline_keyboard(display: int, window: int) -> None:
    """Declares ICCCM's "No Input" model. Call it before the window is shown."""
    hints = _Hints(flags=_INPUT_HINT, input=False)
    ctypes.CDLL("libX11.so.6").XSetWMHints(ctypes.c_void_p(display), ctypes.c_ulong(window), ctypes.byref(hints))
