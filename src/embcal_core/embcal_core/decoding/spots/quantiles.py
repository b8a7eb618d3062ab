"""Quantiles of rows that each have their own choice of values. NumPy's nanquantile loops over the rows in Python."""

import numpy as np

from embcal_core.geometry import Array


def row_quantile(values: Array, chosen: Array, share: float | Array) -> Array:
    """Along each row, of the chosen values; zero where none is chosen. A column of shares gives a row for each."""
    ordered, counts = np.sort(np.where(chosen, values, np.inf), axis=1), np.count_nonzero(chosen, axis=1)
    return np.where(counts, ordered[np.arange(len(values)), (share * np.maximum(counts - 1, 0)).astype(int)], 0)
