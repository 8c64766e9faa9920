"""The base of the skewed families, whose Fisher information has no closed form."""

from collections.abc import Collection
from itertools import combinations_with_replacement

import numpy as np

from gpformula.arrays import Array
from gpformula.families.base import Family, Score, WithGradient
from gpformula.families.parameters import ParameterValues

# Standard deviations of the gradient beyond which a row is far out.
_FAR = 3.0


def along_first_axis(nodes: Array, p: ParameterValues) -> Array:
    """The nodes of a quadrature, on an axis before those of the parameters."""
    return nodes.reshape(-1, *[1] * len(p._shape))


class Skewed(Family):
    """A subclass gives its log density with the gradient, and a quadrature over its response."""

    additions = ("cens", "trunc", "weights")

    def _with_gradient(self, y: Array, p: ParameterValues, names: Collection[str]) -> WithGradient:
        raise NotImplementedError

    def _nodes(self, p: ParameterValues) -> tuple[Array, Array]:
        """Responses and their relative weights, along a new first axis. Rough ones serve."""
        raise NotImplementedError

    def log_density(self, y: Array, p: ParameterValues) -> Array:
        return self._with_gradient(y, p, ())[0]

    def _score(self, y: Array, p: ParameterValues, modelled: Collection[str]) -> Score:
        """With Fisher's information, as the mean square of the gradient.

        In a light tail the true curvature grows as fast as the gradient, so a row whose gradient
        is far out gets that much more along it. Newton's steps would otherwise overshoot.
        """
        names, (nodes, weights) = ("mu", *modelled), self._nodes(p)
        gradient, at_nodes = (self._with_gradient(at, p, names)[1] for at in (y, nodes))
        weights = weights / weights.sum(axis=0)
        fisher = {
            (a, b): (weights * at_nodes[a] * at_nodes[b]).sum(axis=0)
            for a, b in combinations_with_replacement(names, 2)
        }
        size = np.sqrt(sum(gradient[a] ** 2 / (fisher[a, a] + 1e-300) for a in names))
        extra = np.maximum(size - _FAR, 0) / np.maximum(size, _FAR) ** 2
        return gradient, {
            (a, b): x + extra * gradient[a] * gradient[b] for (a, b), x in fisher.items()
        }
