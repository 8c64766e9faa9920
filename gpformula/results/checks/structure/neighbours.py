"""Correlation between the residuals of rows whose inputs are close."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr

from gpformula.arrays import Array
from gpformula.results.checks.structure.finding import Finding

# The nearest neighbours see the finest structure, and a few more see faint structure sooner.
_NEAREST, _NEAR = 2, 8
# Rows whose neighbours are looked up in several inputs: enough for a standard error of 0.01.
_MOST_LOOKUPS = 5_000


def _ranks(x: Array) -> Array:
    """Mid-ranks from 0 to 1, so that neither an input's unit nor a far value matters."""
    _, inverse, counts = np.unique(x, return_inverse=True, return_counts=True)
    return ((np.cumsum(counts) - counts / 2) / len(x))[inverse]


def _pairs_on_line(x: Array, levels: Array) -> list[tuple[Array, Array]]:
    shuffled = np.random.default_rng(0).permutation(len(x))  # ties must not follow the row order
    order = shuffled[np.lexsort((x[shuffled], levels[shuffled]))]
    lags = [(order[:-lag], order[lag:]) for lag in range(1, _NEAR // 2 + 1)]
    return [tuple(np.hstack(lags[: count // 2])) for count in (_NEAREST, _NEAR)]


def _pairs_in_space(inputs: Array, levels: Array) -> list[tuple[Array, Array]]:
    rng, rows = np.random.default_rng(0), len(levels)
    points = np.column_stack([*map(_ranks, inputs.T), 4.0 * levels])
    points[:, :-1] += rng.random(inputs.shape) * (0.01 / rows)  # ties are broken at random
    asked = rng.permutation(rows)[:_MOST_LOOKUPS]
    _, found = KDTree(points).query(points[asked], min(_NEAR + 1, rows))
    keys = np.minimum(found, asked[:, None]) * rows + np.maximum(found, asked[:, None])
    return [np.divmod(np.unique(keys[:, 1 : count + 1]), rows) for count in (_NEAREST, _NEAR)]


def neighbour_findings(
    inputs: Array, levels: Array, residuals: Array, variance: Array, allowed: float = 0.0
) -> list[Finding]:
    """For the nearest neighbours within each level, and for a few more. `inputs` is rows × any.

    The sum of the pairs' products is scaled by their own root sum of squares, so that the test
    holds for residuals of unequal variance and any shape, and no outlier can pass it. The model's
    `variance` sets a floor, since residuals of rare events are all alike until one happens.
    The p-values are for a share above `allowed`.
    """
    lone = inputs.shape[1] == 1
    findings = []
    for a, b in _pairs_on_line(inputs[:, 0], levels) if lone else _pairs_in_space(inputs, levels):
        within = levels[a] == levels[b]
        a, b = a[within], b[within]
        products = residuals[a] * residuals[b]
        if not (total := products.sum()) > 0:
            findings.append(Finding(0.0, 1.0))
            continue
        share = 2 * total / (residuals[a] ** 2 + residuals[b] ** 2).sum()
        tied = products[(inputs[a] == inputs[b]).all(axis=1)].sum() > total / 2
        sd = np.sqrt(max(products @ products, variance[a] @ variance[b]))
        p = ndtr(total * (allowed / share - 1) / sd)
        findings.append(Finding(share, p, tied=tied, adjacent=not findings))
    return findings
