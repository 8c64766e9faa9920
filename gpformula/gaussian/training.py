"""The training rows of one fit, as a least-squares problem on any basis.

Here alone do the pilot and the sizing meet the two kinds of likelihood: a Gaussian one, which is
such a problem, and any other, which is one only once it has been expanded.
"""

import operator
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from gpformula.arrays import Array, chunks
from gpformula.columns import Rows, Source
from gpformula.design import Block, Design
from gpformula.gaussian.compression.spanned import spanned
from gpformula.gaussian.expansion.bases import Bases
from gpformula.gaussian.expansion.observations import Observations, Working
from gpformula.gaussian.expansion.products import weighted_sums
from gpformula.gaussian.expansion.rowwise import Rowwise
from gpformula.gaussian.marginal import Marginal
from gpformula.gaussian.solvers.choice import choose_layout, whitening_solver
from gpformula.gaussian.solvers.layout import Layout
from gpformula.gaussian.solvers.reducer import Reducer, level_solver
from gpformula.gaussian.solvers.sums import Sums, gaussian_rows
from gpformula.kernels import Features, Values

# The most entries of a Gaussian model's features that are held at once.
_MOST_FEATURES = 10_000_000
_LEVERAGED_ROWS = 500


class _GaussianRows:
    def __init__(self, design: Design, rows: Rows) -> None:
        target, precision, self._count, self._constant = gaussian_rows(design, rows)
        root = np.sqrt(precision)[:, None]
        self.bases = Bases(design.features(rows), len(rows))
        self._working = Working(root[..., None], root * target[:, None])

    def level(self, layout: Layout) -> Array:
        return layout.level(self.bases.features, self.bases.count)

    def sums(self, summed: Layout, level: Array) -> Sums:
        sums = weighted_sums(summed, level, self.bases, self._working)
        return replace(sums, count=self._count, constant=self._constant)


def _spans(design: Design, rows: Rows) -> list[slice]:
    width = sum(each.size for each in design.features(rows.take([0])).values())
    return list(chunks(len(rows), width, _MOST_FEATURES))


def _sums_by_parts(layout: Layout, rows: Rows) -> Sums:
    parts = (_GaussianRows(layout.design, rows.take(span)) for span in _spans(layout.design, rows))
    sums: Iterator[Sums] = (part.sums(layout, part.level(layout)) for part in parts)
    return sum(sums, next(sums))


class Training:
    """`elsewhere` has the features of further rows at which a compressed basis must hold."""

    def __init__(self, design: Design, source: Source, elsewhere: Sequence[Features] = ()) -> None:
        self._design, self.source, self._elsewhere = design, source, elsewhere
        #: Whether the least-squares problem is the likelihood itself.
        self.exact = design.likelihood.collapsible

    @cached_property
    def observations(self) -> Observations:
        return Observations(self._design, self.source.rows)

    @cached_property
    def _gaussian(self) -> _GaussianRows:
        return _GaussianRows(self._design, self.source.rows)

    @cached_property
    def _held(self) -> bool:
        """Whether a Gaussian model's features are few enough to keep."""
        return self.source.in_memory and len(_spans(self._design, self.source.rows)) == 1

    @property
    def rows(self) -> int:
        """How many a sampler visits, once repeats are merged."""
        return self.source.n if self.exact else self.observations.visited

    def marginal(
        self, design: Design, working: Working | None, layout: Layout | None = None
    ) -> Marginal:
        """A likelihood that is not Gaussian is taken to be `working`."""
        if working is not None:
            return Marginal(Rowwise(design, self.observations).solver(working))
        layout = layout or choose_layout(design, self.rows)
        if solver := whitening_solver(layout, self.source.rows):
            return Marginal(solver)
        if self._held or not layout.adds_up:
            reducer = Reducer(layout, self._gaussian.level(layout))
            return Marginal(
                reducer.solver(self._gaussian.sums(reducer.summed, reducer.level), True)
            )
        sums = self.source.reduce(partial(_sums_by_parts, layout), operator.add)
        return Marginal(level_solver(layout, sums, True))

    def _inputs(self, keys: tuple[str, ...]) -> list[Features]:
        """These features at the rows at hand, each value once, and `elsewhere`."""
        if self.exact and not self._held:
            return [self._design.features(self.source.rows, keys), *self._elsewhere]
        bases = self._gaussian.bases if self.exact else self.observations.bases
        return [{key: bases.features[key][bases.cells(keys)[1]] for key in keys}, *self._elsewhere]

    def compress(self, block: Block) -> Block:
        """The block on the span of its basis at the rows, if that is much smaller; or itself."""
        return spanned(self._design, block, self._inputs, self.source)

    def compressed(self, design: Design) -> Design:
        return replace(design, blocks=tuple(map(self.compress, design.blocks)))

    def scores(
        self, marginal: Marginal, values: Values, most: int
    ) -> tuple[Features, Array, Array]:
        """At most so many rows' features; and per predictor, their log likelihoods' slopes and
        curvatures at the weights' conditional mean, both up to one factor.
        """
        design, conditional = marginal.design, marginal.conditional(values)
        count = len(self.source.rows) if self.exact else self.observations.count
        some = np.sort(np.random.default_rng(0).choice(count, min(count, most), replace=False))
        if not self.exact:
            eta = Rowwise(design, self.observations).eta(conditional.mean)
            slope, curvature = self.observations.derivatives(eta, values)
            features = {key: x[some] for key, x in self.observations.features.items()}
            return features, slope[:, some], np.einsum("ppn->pn", curvature)[:, some]
        rows = self.source.rows.take(some)
        observations = Observations(design, rows, merge=False)
        target, precision, *_ = gaussian_rows(design, rows)
        residual = target - Rowwise(design, observations).eta(conditional.mean)
        return observations.features, precision * residual, precision[None]

    def mean_leverage(self, marginal: Marginal, values: Values, working: Working | None) -> float:
        """Of the first predictor, over some of the rows of a continuous response."""
        rows, layout = self.source.rows, marginal.layout
        some = np.unique(np.linspace(0, len(rows) - 1, _LEVERAGED_ROWS).astype(int))
        features = marginal.design.features(rows.take(some))
        matrix = layout.matrix(features, len(some)) * (layout.predictor_of == 0)
        variance = marginal.conditional(values).moments(matrix, layout.level(features, len(some)))[
            1
        ]
        if working is not None:
            return float(np.mean(variance * np.square(working.root[some, 0]).sum(axis=1)))
        precision = gaussian_rows(marginal.design, rows.take(some))[1]
        return float(np.mean(variance * precision) / marginal.noise(values) ** 2)
