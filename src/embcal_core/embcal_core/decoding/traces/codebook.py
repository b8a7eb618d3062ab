"""What each projector pixel shows through a sequence, and which one a trace looks like."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from embcal_core.geometry import Array
from embcal_core.patterns.sequence import Sequence
from embcal_core.patterns.steps import STRIPE_KINDS, is_white, profile

REACH_PX = 16  # how far from a camera a projector pixel may be and still light it
_MARGIN_PX = REACH_PX + 1  # this far outside the image, all around is dark
_TRIAL_BLURS_PX = (0.6, 1.5, 3.5)  # in focus, soft and far out of focus; the fit refines the best


@dataclass(frozen=True, eq=False)
class Guess:
    """The whole pixel nearest to each trace, and the stripes around it."""

    pixel: Array  # (spots, 2)
    blur_px: Array  # (spots,)
    stripes: Array  # (spots, stripe steps, 2 * REACH_PX + 1)
    white_share: Array  # (spots, stripe steps): of the whole image, which drives glare and an iris
    # Of a board that sways: how far from the middle of its stripes each step was seen, and its standard deviation.
    offsets_px: Array | None = None
    offset_sigma_px: Array | float = 0.0
    fraction_px: Array | None = None  # (spots, 2): from the whole pixel to the one that the sway's estimate gave

    @cached_property
    def edges(self) -> tuple[Array, Array, Array]:
        """Of each edge in `stripes`: its flat index in (spots, steps), its place from the pixel, and its rise."""
        padded = np.zeros((self.white_share.size, self.stripes.shape[-1] + 1), np.float32)
        padded[:, :-1] = self.stripes.reshape(len(padded), self.stripes.shape[-1])
        rises = np.diff(padded.ravel(), prepend=np.float32(0))  # in one long row, which is quicker
        found = np.flatnonzero(rises != 0)
        rows, columns = np.divmod(found, padded.shape[1])
        sway_px = 0 if self.offsets_px is None else self.offsets_px.ravel()[rows]
        return rows, columns - (REACH_PX + 0.5) - sway_px, rises[found].astype(float)


@dataclass(frozen=True, eq=False)
class _Page:
    """One projector's stripes. Projectors of one resolution share a page, unless they have their own targets."""

    around: Array  # (stripe steps, longer side + 2 * _MARGIN_PX, 2 * REACH_PX + 1): the stripes about each pixel
    white_share: Array
    blurred: list[Array]  # by axis: (steps on that axis, trial blurs × length)
    squares: list[Array]  # of those, summed over the steps


class Codebook:
    def __init__(self, sequence: Sequence) -> None:
        self.sequence = sequence
        self.kinds = np.array([step.kind for step in sequence.steps])
        self.stripe_steps = np.flatnonzero(np.isin(self.kinds, STRIPE_KINDS))
        self.axes = np.array([sequence.steps[index].axis for index in self.stripe_steps])
        self.wide_steps = np.flatnonzero([step.kind == "gray" and step.period >= 16 for step in sequence.steps])
        self.id_steps = np.flatnonzero(self.kinds == "id")
        self.resolutions = np.array([spec.resolution for spec in sequence.projectors])
        ids = [sequence.steps[index] for index in self.id_steps]
        # Numbers that no projector has are read too, so that they are not taken for the nearest that one has.
        numbers = range(max(len(sequence.projectors), 2 ** max((step.id_mask for step in ids), default=0).bit_length()))
        self.id_codes = np.array([[is_white(step, number) for step in ids] for number in numbers], float)
        self._aimed = any(step.targets for step in sequence.steps)
        self._pages: dict[object, _Page] = {}

    @property
    def line_period_px(self) -> int:
        return next(step.period for step in self.sequence.steps if step.kind == "lines")

    def read_ids(self, traces: Array) -> tuple[Array, Array]:
        """Each trace's nearest number (-1 where no projector has it), and the (spots, ID steps) distances from it."""
        levels = np.minimum(traces[:, self.id_steps], 1)  # flicker may lift one over white, which leaves no doubt
        numbers = (self.id_codes.sum(axis=1) - 2 * levels @ self.id_codes.T).argmin(axis=1)
        return np.where(numbers < len(self.resolutions), numbers, -1), np.abs(levels - self.id_codes[numbers])

    def stripe_level(self, traces: Array) -> Array:
        """The brightness of a white stripe, which an iris may hold well under that of a white image."""
        return np.clip(np.sort(traces[:, self.kinds == "gray"], axis=1)[:, -2], 0.25, 1.1)

    def wide_levels(self, traces: Array) -> Array:
        """At stripes too wide to blur, where one projector gives 0 or 1 unless an edge falls on the camera."""
        return traces[:, self.wide_steps] / self.stripe_level(traces)[:, None]

    def spells_bits(self, traces: Array) -> Array:
        levels = self.wide_levels(traces)
        return np.quantile(np.where(levels < 0.5, np.abs(levels), np.abs(levels - 1) / 3), 0.8, axis=1) < 0.1

    def guess(self, traces: Array, numbers: Array) -> Guess:
        levels = np.clip(traces[:, self.stripe_steps] / self.stripe_level(traces)[:, None], 0, 1).astype(np.float32)
        guess = self._blank(np.zeros((len(traces), 2), int), np.zeros(len(traces)))
        for group, page in self._by_page(numbers):
            for axis, (table, squares) in enumerate(zip(page.blurred, page.squares, strict=True)):
                fits = 2 * levels[group][:, self.axes == axis] @ table
                best = np.subtract(squares, fits, fits).argmin(axis=1)
                trial, guess.pixel[group, axis] = np.divmod(best, table.shape[1] // len(_TRIAL_BLURS_PX))
                guess.blur_px[group] += np.array(_TRIAL_BLURS_PX)[trial] / 2
            _copy_stripes(page, guess.pixel[group][:, self.axes], guess, group)
        return guess

    def wrong_steps(self, traces: Array) -> Array:
        """Roughly how far each trace is from all that any projector shows, in wrong steps."""
        numbers, id_residuals = self.read_ids(traces)
        nearest = self.guess(traces, numbers).stripes[..., REACH_PX - 1 : REACH_PX + 2].mean(axis=-1)
        levels = np.clip(traces[:, self.stripe_steps] / self.stripe_level(traces)[:, None], 0, 1)
        whites = 1 - np.minimum(traces[:, self.kinds == "white"], 1)
        return (np.hstack([levels - nearest, id_residuals, whites]) ** 2).sum(axis=1)

    def swaying(self, pixel: Array, blur_px: Array, numbers: Array, offsets_px: Array, offset_sigma_px: Array) -> Guess:
        """For cameras that were (spots, stripe steps) offsets away from their pixels."""
        guess, whole = self._blank(np.rint(pixel).astype(int), blur_px), np.rint(offsets_px).astype(int)
        for group, page in self._by_page(numbers):
            _copy_stripes(page, guess.pixel[group][:, self.axes] + whole[group], guess, group)
        fraction_px = pixel - guess.pixel
        return replace(guess, offsets_px=offsets_px - whole, offset_sigma_px=offset_sigma_px, fraction_px=fraction_px)

    def _blank(self, pixel: Array, blur_px: Array) -> Guess:
        shape = len(pixel), len(self.stripe_steps)
        return Guess(pixel, blur_px, np.zeros((*shape, 2 * REACH_PX + 1), np.float32), np.zeros(shape))

    def _by_page(self, numbers: Array) -> Iterator[tuple[Array, _Page]]:
        numbers = np.maximum(numbers, 0)
        keys = numbers if self._aimed else (self.resolutions[numbers] @ [1 << 16, 1])
        for key in np.unique(keys):
            group = np.flatnonzero(keys == key)
            yield group, self._page(key, int(numbers[group[0]]))

    def _page(self, key: object, number: int) -> _Page:
        if key in self._pages:
            return self._pages[key]
        lengths, start = self.resolutions[number], _MARGIN_PX + REACH_PX
        padded = np.zeros((len(self.stripe_steps), lengths.max() + 2 * start), np.float32)
        for row, index, length in zip(padded, self.stripe_steps, lengths[self.axes], strict=True):
            row[start : start + length] = profile(self.sequence.steps[index], number, length)
        inside = [padded[self.axes == axis, start : start + lengths[axis]] for axis in (0, 1)]
        blurred = [
            np.hstack([gaussian_filter1d(rows, blur, truncate=3) for blur in _TRIAL_BLURS_PX]) for rows in inside
        ]
        around = np.lib.stride_tricks.sliding_window_view(padded, 2 * REACH_PX + 1, axis=1)
        page = _Page(
            around, padded.sum(axis=1) / lengths[self.axes], blurred, [(own**2).sum(axis=0) for own in blurred]
        )
        if not self._aimed:  # hundreds of aimed pages would fill memory
            self._pages[key] = page
        return page


def _copy_stripes(page: _Page, middles: Array, guess: Guess, group: Array) -> None:
    steps, places, _ = page.around.shape
    guess.stripes[group] = page.around[np.arange(steps), np.clip(middles + _MARGIN_PX, 0, places - 1)]
    guess.white_share[group] = page.white_share
