"""Draws to an estimate with its interval."""

import numpy as np

from gpformula.arguments import probability
from gpformula.arrays import Array

COLUMNS = ("estimate", "sd", "lower", "upper")


def summarise_draws(draws: Array, prob: float) -> dict[str, Array]:
    """Over the first axis, with the other axes flattened: mean, sd and the central interval."""
    tail = (1 - probability("prob", prob)) / 2
    count = len(draws)
    ranked = np.sort(
        draws.reshape(count, draws[0].size).T, axis=1
    )  # several times np.quantile's speed
    with np.errstate(invalid="ignore", over="ignore"):
        ends = []
        for place in (tail * (count - 1), (1 - tail) * (count - 1)):
            below, above = ranked[:, int(place)], ranked[:, min(int(place) + 1, count - 1)]
            end = np.where(above == below, below, below + (above - below) * (place % 1))
            ends.append(np.where(np.isnan(ranked[:, -1]), np.nan, end))
        constant = ranked[:, 0] == ranked[:, -1]
        mean = np.where(constant, ranked[:, 0], ranked.mean(axis=1))
        ranked -= mean[:, None]
        sd = np.sqrt(np.einsum("ij,ij->i", ranked, ranked) / max(count - 1, 1))
    return dict(zip(COLUMNS, (mean, sd, *ends), strict=True))
