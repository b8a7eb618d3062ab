"""What a projector node needs from its displays, real or simulated."""

from collections.abc import Mapping
from typing import Protocol

from embcal_core.geometry import Array
from embcal_core.mapping.warp import Warp


class Displays(Protocol):
    """All the displays of one process, so that they can swap together. Use it from the thread that opened it."""

    def show(self, images: Mapping[str, Array]) -> None:
        """Shows an image on each projector named, and returns after the swap.

        Images are uint8 at the projector's resolution: grey (height, width) or BGR (height, width, 3).
        Stripe patterns come as broadcast views, with a stride of zero along the stripes.
        """

    def show_warped(self, stream: str, picture: Array, warps: Mapping[str, Warp]) -> None:
        """Likewise, for a stream's next BGR picture, of any size. Only a warp that is new costs time."""

    def poll(self) -> None:
        """Keeps the windows responsive while nothing new is shown."""

    def close(self) -> None: ...
