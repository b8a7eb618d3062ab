"""Quantiles of rows that each have their own choice of values. NumPy's nanquantile loops over the rows in Python."""

import numpy as np

from embcal_core.geometry import Array


def row_quantile(values: Array, chosen: Array, share: float) -> Array:
    """Along each row, of the chosen values; zero where none is chosen."""
    ordered = np.sort(np.where(chosen, values, np.inf), axis=1)
    picked = ordered[np.arange(len(values)), (share * np.maximum(chosen.sum(axis=1) - 1, 0)).astype(int)]
    return np.where(chosen.any(axis=1), picked, 0)
