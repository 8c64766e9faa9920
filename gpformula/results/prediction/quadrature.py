"""Rules for an expectation over independent standard normals, and the least that will do."""

from collections.abc import Callable
from functools import cache
from itertools import product

import numpy as np
from scipy.special import ndtri, roots_hermitenorm

from gpformula.arrays import Array

#: Nodes × dimensions, and weights that sum to one.
Rule = tuple[Array, Array]

_ORDERS, _MOST_NODES = (1, 2, 3, 4, 6, 9, 14, 21, 32, 48, 72, 108, 162), 1_024
#: The change from one rule to the next, as a share of the result, that counts as none.
_SETTLED = 1e-4


@cache
def _rules(dimensions: int) -> list[Rule]:
    """Gauss-Hermite products of growing order; where those are soon too large, Sobol points."""
    rules = []
    for order in (each for each in _ORDERS if each**dimensions <= _MOST_NODES):
        nodes, weights = (
            np.array(list(product(each, repeat=dimensions))) for each in roots_hermitenorm(order)
        )
        rules.append((nodes, weights.prod(axis=1) / weights.prod(axis=1).sum()))
    if dimensions > 3:
        from scipy.stats import qmc

        points = qmc.Sobol(dimensions, scramble=False).random(_MOST_NODES) + 0.5 / _MOST_NODES
        rules.append((ndtri(points), np.full(_MOST_NODES, 1 / _MOST_NODES)))
    return rules


@np.errstate(all="ignore")
def least_rule(dimensions: int, integrand: Callable[[Array], Array]) -> tuple[Rule, float]:
    """The first rule that the next agrees with, or the last; and the relative change there."""
    rules, change = _rules(dimensions), 0.0
    results = (sum(w * integrand(z) for z, w in zip(*rule, strict=True)) for rule in rules)
    old = next(results)
    for rule, new in zip(rules, results, strict=False):
        if np.isinf(new).any():
            return rule, np.inf
        changes = np.abs(new - old) / (np.abs(new) + 1e-3 * np.nan_to_num(np.abs(new)).max())
        if (change := float(np.nan_to_num(changes).max())) < _SETTLED:
            return rule, change
        old = new
    return rules[-1], change
