"""Finds the marks that agree with one placing, among some that were mistyped or aimed at the wrong point."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from embcal_core.geometry import Array
from embcal_core.placing.similarity import Rays, Similarity, first_guesses, refined

MIN_MARKS = 4  # eight equations for seven unknowns
_MOST_SAMPLES = 25  # of four marks. With a third of the marks wrong, one sample is clean 99 times in 100.
_USUAL_AIM_WEIGHT = 3.0  # degrees of freedom: the marks may well be better or worse than usual
_DROP_COST = 16.0  # in score, which the worst of ten sound marks gains less than once in a hundred
_DECISIVE = 6.0  # a lead in score: twenty times as likely
_MOST_TOGGLED = 6


@dataclass(frozen=True, eq=False)
class Candidate:
    placing: Similarity
    used: Array  # (n,) bool
    chi_square: float

    @property
    def variance(self) -> float:
        """Of the marks' residuals, as a multiple of the usual."""
        return (self.chi_square + _USUAL_AIM_WEIGHT) / (2 * self.used.sum() - 7 + _USUAL_AIM_WEIGHT)

    @property
    def score(self) -> float:
        """Twice a negative log likelihood, with the size of the marks' errors unknown."""
        return (2 * self.used.sum() - 7 + _USUAL_AIM_WEIGHT) * math.log(self.variance) + _DROP_COST * np.sum(~self.used)

    def is_clearly_better_than(self, other: "Candidate") -> bool:
        return self.score < other.score - _DECISIVE


def candidates(rays: Rays) -> list[Candidate]:
    """The best first. Later ones may be the same placing again."""
    found = [_fitted(rays, np.ones(len(rays), bool), guess) for guess in first_guesses(rays, 6)]
    for sample in _samples(len(rays)):
        fits = (refined(rays[sample], guess) for guess in first_guesses(rays[sample], 2))
        placing = min(fits, key=lambda fit: fit[1])[0]
        residuals = np.linalg.norm(rays.whitened_residuals(placing), axis=1)
        # A fit to four marks predicts the others poorly, so most marks get the benefit of the doubt.
        used = residuals < max(25, 3 * np.sort(residuals)[max(MIN_MARKS - 1, len(rays) // 2)])
        if not any((used == other.used).all() and other.variance < 10 for other in found):
            found.append(_fitted(rays, used, placing))
    while True:
        found.sort(key=lambda candidate: candidate.score)
        best = found[0]
        found += _with_one_toggled(rays, best)
        if min(candidate.score for candidate in found) > best.score - 0.1:
            return sorted(found, key=lambda candidate: candidate.score)


def _samples(count: int) -> list[list[int]]:
    if count == MIN_MARKS:
        return []
    if math.comb(count, MIN_MARKS) <= _MOST_SAMPLES:
        return [list(sample) for sample in itertools.combinations(range(count), MIN_MARKS)]
    rng = np.random.default_rng(0)
    return [rng.permutation(count)[:MIN_MARKS].tolist() for _ in range(_MOST_SAMPLES)]


def _with_one_toggled(rays: Rays, best: Candidate) -> list[Candidate]:
    """Without each of the worst marks in use, and with each of the best that are not."""
    order = np.argsort(np.linalg.norm(rays.whitened_residuals(best.placing), axis=1))
    toggled = [*order[best.used[order]][-_MOST_TOGGLED:], *order[~best.used[order]][:_MOST_TOGGLED]]
    choices = (best.used ^ (np.arange(len(rays)) == mark) for mark in toggled)
    return [_fitted(rays, used, best.placing) for used in choices if used.sum() >= max(MIN_MARKS, len(rays) / 2)]


def _fitted(rays: Rays, used: Array, start: Similarity) -> Candidate:
    placing, chi_square = refined(rays[used], start)
    return Candidate(placing, used, chi_square)
