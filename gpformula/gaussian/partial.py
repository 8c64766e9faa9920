"""One term's posterior, with the other terms integrated out at fixed hyperparameters.

Its cost does not depend on how many other terms there are.
"""

from dataclasses import dataclass, replace

import numpy as np

from gpformula.arrays import Array
from gpformula.gaussian.marginal import Marginal
from gpformula.gaussian.solvers.dense import DenseSolver
from gpformula.gaussian.solvers.factor import Dense
from gpformula.gaussian.solvers.layout import Layout, spans_of
from gpformula.kernels import Features, Values


@dataclass(frozen=True, eq=False)
class Probed:
    """The predictors at some rows: `matrix @ weights`, plus `mean` and an independent part.

    That part's variance is `variance` times the noise's.
    """

    matrix: Array
    level: Array
    mean: Array | float = 0.0
    variance: Array | float = 0.0


def probed(layout: Layout, features: Features, count: int, skip: int = 0) -> Probed:
    """Every predictor at these rows, one predictor after another."""
    matrix, level = layout.matrix(features, count), layout.level(features, count)
    level = layout.locate(features, count, skip) if skip else level
    predictors = range(len(layout.design.predictors))
    if len(predictors) == 1:
        return Probed(matrix, level)
    stacked = np.concatenate([matrix * (layout.predictor_of == p) for p in predictors])
    return Probed(stacked, np.concatenate([level] * len(predictors)))


class Partial:
    """`marginal` is the posterior of the block `at` and the noise; `block` is its place in that.

    Its points are the `coordinates` of the whole model's.

    As the noise changes, the other terms' priors scale with it. A block that is not global keeps
    the whole model, since integrating out the others would tie its levels or its rows together.
    """

    def __init__(self, whole: Marginal, at: int, values: Values) -> None:
        layout, design = whole.layout, whole.design
        scalars = (design.noise,) if design.noise else ()
        span = design.spans[at]
        pinned = (name for place, name in design.pinned.items() if span.start <= place < span.stop)
        names = frozenset({*design.blocks[at].hyperparameters, *pinned, *scalars})
        self._whole, self.marginal, self.block = whole, replace(whole, only=names), at
        self.coordinates = np.arange(design.space.dimension)
        if at not in layout.global_ or len(design.blocks) == 1:
            return
        roots = design.roots(values)
        mean = design.mean(values)
        mean[span] = 0  # the block subtracts its own
        self._prior_mean = mean[layout.global_index]
        precision = np.asarray(whole.noise(values) ** -2)
        self._local = whole.solver.eliminate(roots, precision, self._prior_mean)
        others = [each for each in layout.global_ if each != at]
        columns = np.arange(layout.global_width + 1)
        mine = columns[layout.global_spans[layout.global_.index(at)].columns]
        self._order = np.r_[np.delete(columns[:-1], mine), mine, columns[-1]]
        self._others = Dense(
            self._local.sums[np.ix_(self._order, self._order)],
            spans_of([design.blocks[each] for each in others]),
            [roots[each] for each in others],
        )
        self._variance = float(whole.noise(values)) ** 2
        log_det = float(self._local.log_det + self._others.log_det)
        self.coordinates, space = design.space.coordinates(names), design.space.only(names)
        alone = replace(design, blocks=(design.blocks[at],), space=space, scalars=scalars)
        count, constant = whole.solver.count, whole.solver.constant - log_det / 2
        sums = self._others.sums * self._variance
        self.marginal = Marginal(DenseSolver(Layout(alone, layout.rows), count, constant, sums))
        self.block = 0

    def probed(self, features: Features, count: int) -> Probed:
        """The whole model's predictors at these rows, in terms of `marginal`'s weights."""
        layout = self._whole.layout
        whole = probed(layout, features, count)
        if self.marginal.only:
            return whole
        rows, local_variance = self._local.rows(whole.matrix, whole.level)
        left, variance = self._others.rows(rows[:, self._order])
        mean = layout.at_prior_mean(whole.matrix, self._prior_mean) - left[:, -1]
        variance = np.maximum(local_variance + variance, 0) / self._variance
        return Probed(left[:, :-1], np.zeros(len(mean), dtype=int), mean, variance)
