"""The weights' conditional Gaussian, given the hyperparameters."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpformula.arrays import Array, where_chosen
from gpformula.design import Root
from gpformula.gaussian.solvers.base import Elimination, Solver
from gpformula.gaussian.solvers.factor import Dense


class Parts(NamedTuple):
    """One number per weight, as a layout holds them: (..., global) and (..., levels, local)."""

    global_: Array
    local: Array


class Conditional:
    """The local weights eliminated, and then the global ones, whose prior mean is `prior_mean`.

    A draw is linear in standard normals, the whitened weights. Leading axes, such as one over
    chains, are carried through as far as `pull_back`.
    """

    def __init__(
        self,
        solver: Solver,
        local: Elimination,
        roots: Sequence[Root],
        prior_mean: Array,
        global_: Dense | None = None,
    ) -> None:
        """`global_` is the global weights' factorisation, if that is at hand."""
        self.solver, self.layout = solver, (layout := solver.layout)
        self.local, self.roots, self.prior_mean = local, roots, prior_mean
        self.global_ = global_ or Dense(
            local.sums, layout.global_spans, [roots[at] for at in layout.global_]
        )
        self.whitened_size = layout.global_width + local.whitened_size

    def where(self, chosen: Array, other: "Conditional") -> "Conditional":
        """Along the leading axis, this one where `chosen` and otherwise the other."""
        if other is self:
            return self
        local = self.local if self.local is other.local else self.local.where(chosen, other.local)
        roots = [a.where(chosen, b) for a, b in zip(self.roots, other.roots, strict=True)]
        global_ = self.global_.where(
            chosen, other.global_, local.sums, [roots[at] for at in self.layout.global_]
        )
        mean = where_chosen(chosen, self.prior_mean, other.prior_mean)
        return Conditional(self.solver, local, roots, mean, global_)

    @property
    def misfit(self) -> Array:
        """The least sum of squares, of the residuals and the standardised weights together."""
        return self.global_.misfit

    @property
    def log_marginal(self) -> Array:
        """But for the likelihood's own constant; -inf where floating point gave out."""
        total = self.global_.log_marginal - 0.5 * self.local.log_det
        return np.where(np.isfinite(total), total, -np.inf)

    def standardised(self, whitened: Array, target: float = -1.0) -> Parts:
        """The draw of z that these standard normals give. The global part ends in `target`."""
        width = self.layout.global_width
        global_ = self.global_.standardised(whitened[..., :width], target)
        if not self.layout.local:
            return Parts(global_, whitened[..., None, width:])
        return Parts(
            global_, self.local.standardised(self.global_.weights(global_), whitened[..., width:])
        )

    def whitened_for(self, standardised: Parts, fresh: Array) -> Array:
        """The inverse of `standardised`. `fresh` normals fill in what the draw leaves open."""
        global_, fresh = standardised.global_, fresh[..., self.layout.global_width :]
        local = self.local.whitened_for(self.global_.weights(global_), standardised.local, fresh)
        return np.concatenate([self.global_.whitened_for(global_), local], axis=-1)

    def weights(self, whitened: Array, target: float = -1.0) -> Parts:
        """The draw that these standard normals give; with `target` 0, less the mean."""
        width = self.layout.global_width
        global_ = self.global_.weights(self.global_.standardised(whitened[..., :width], target))
        local = self.local.weights(self.local.standardised(global_, whitened[..., width:]))
        return self.uncentred(global_, local, target)

    def uncentred(self, global_: Array, local: Array, target: float = -1.0) -> Parts:
        """From weights less their prior mean, the global ones ending in `target`."""
        if (mean := self.layout.local_mean) is not None:
            local = local - target * mean
        return Parts(global_[..., :-1] - target * self.prior_mean, local)

    def pull_back(self, gradient: Parts) -> Array:
        """A gradient in the weights, as one in the whitened weights: the transpose of `weights`."""
        local, through_local = self.local.pull_back(gradient.local)
        return np.concatenate(
            [self.global_.pull_back(gradient.global_ + through_local), local], axis=-1
        )

    @cached_property
    def mean(self) -> Array:
        """In the design's order of weights, as all that follows is."""
        return self.layout.join(*self.weights(np.zeros(self.whitened_size)))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Many from one conditional, or one from each of a stack of `count`."""
        return self.layout.join(*self.weights(rng.standard_normal((count, self.whitened_size))))

    def solve(self, right: Array) -> Array:
        """The conditional covariance times a matrix."""
        if not right.size:
            return right
        whitened = self.pull_back(Parts(*self.layout.split(right.T)))
        return self.layout.join(*self.weights(whitened, target=0.0)).T

    def moments(self, matrix: Array, level: Any) -> tuple[Array, Array]:
        """The mean and the variance of `matrix @ weights`, for rows of `Layout.matrix`.

        `level` is from `Layout.level` for training rows, and otherwise from `Layout.locate`.
        """
        rows, local_variance = self.local.rows(matrix, level)
        left, variance = self.global_.rows(rows)
        mean = self.layout.at_prior_mean(matrix, self.prior_mean) - left[:, 0]
        return mean, np.maximum(local_variance + variance, 0)

    @cached_property
    def _global_mean(self) -> Array:
        return self.global_.weights(self.global_.standardised(np.zeros(self.layout.global_width)))

    @property
    def score(self) -> Array:
        """The log marginal likelihood's gradient in the global weights' prior mean."""
        score = np.zeros(self.layout.design.size)
        score[self.layout.global_index] = -(self.local.sums @ self._global_mean)[:-1]
        return score

    def shrinkage(self) -> Array:
        """Per weight, one minus its conditional variance over its prior variance."""
        local = self.local.shrinkage(self.global_.covariance())
        return self.layout.join_totals(self.global_.shrinkage(), local)

    def gradient(self) -> list[Array]:
        """Per block, the log marginal likelihood's gradient in the covariance of its z.

        Unless the solver is `differentiable`, it is that of the global blocks alone.
        """
        found = dict(zip(self.layout.global_, self.global_.gradient(), strict=True))
        if self.layout.local and self.solver.differentiable:
            local = self.local.gradient(self._global_mean, self.global_.covariance())
            found.update(zip(self.layout.local, local, strict=True))
        return [found[at] for at in sorted(found)]
