"""Smoothed histograms, in time linear in the number of values."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from gpformula.arrays import Array

_BINS = 512


def bandwidth(x: Array) -> float:
    """Silverman's rule."""
    quartiles = float(np.ptp(np.quantile(x, [0.25, 0.75])))
    spread = min(float(x.std()), quartiles / 1.34) or float(x.std())
    return float(0.9 * spread * len(x) ** -0.2)


def density(x: Array, low: float, high: float, width: float) -> tuple[Array, Array]:
    """Between `low` and `high`. Values beyond them count towards the total only.

    The ends reflect, so that a density does not sag at the limit of its support.
    """
    counts, edges = np.histogram(x, _BINS, (low, high))
    step = (high - low) / _BINS
    smooth = gaussian_filter1d(counts / (len(x) * step), max(width / step, 0.5), mode="reflect")
    return (edges[:-1] + edges[1:]) / 2, smooth
