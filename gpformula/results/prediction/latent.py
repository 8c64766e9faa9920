"""Draws of the latent functions at any rows, from any choice of terms."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.design import KernelBlock, LinearBlock, Root, TermBlock, WarpedBlock
from gpformula.design.blocks.linear import LinearMatrix
from gpformula.design.blocks.markov import MarkovBlock
from gpformula.design.fields import CollapsedField, DenseField, SparseField
from gpformula.design.terms.areal import Bym2, IntrinsicCar, ProperCar
from gpformula.design.terms.autoregression import LatentAr, ResidualAr, coefficients_of
from gpformula.design.terms.smooths import SmoothBlock
from gpformula.design.terms.stationary import regression
from gpformula.gaussian.marginal import pick
from gpformula.kernels import Features, row_product
from gpformula.results.fitted import Fitted
from gpformula.results.prediction.extrapolation import check_cycles, check_range, forecasts
from gpformula.results.prediction.fields import FieldPart
from gpformula.results.prediction.fields.innovations import filtered_field
from gpformula.results.prediction.forecast import (
    Box,
    Forecast,
    beyond_data,
    continued,
    forecast_of,
    open_kernels,
)
from gpformula.results.prediction.hazards import NodalHazards, quadrature_of
from gpformula.results.prediction.kinds import Etas
from gpformula.results.prediction.markov import MarkovPart
from gpformula.results.prediction.new_levels import one_level, prior_variance
from gpformula.results.prediction.parts import Part, SitePart
from gpformula.results.prediction.series import LatentSeries, ResidualSeries
from gpformula.results.terms import Term, choose_terms

_CHUNK_ENTRIES = 2_000_000


def _training(fitted: Fitted, predictor: str, keys: Sequence[str]) -> tuple[Features, Array]:
    """These features at training rows, and the precision with which each sees the predictor."""
    rows, (_, curvature) = fitted.sampled_rows, scores(fitted)[predictor]
    return fitted.design.features(rows, keys), curvature * fitted.source.n / len(rows)


def _continued(fitted: Fitted, block: KernelBlock) -> Callable[..., Array]:
    """The block beyond its data, at features and `draws`; with terms that share an input."""
    design, posterior, known = fitted.design, fitted.posterior, fitted.memo.setdefault(Forecast, {})
    if block.name not in known:
        spans = {design.block_at(site): design.spans[site.block] for site in design.sized_kernels}
        weights = {
            x: posterior.weights[:, span]
            for x, span in spans.items()
            if x.predictor == block.predictor and not x.linked
        }
        seen = (
            None if posterior.settings.prior_only else partial(_training, fitted, block.predictor)
        )
        known.update(continued(block, weights, posterior.values, seen))
    return known[block.name]


class KernelPart(Part[KernelBlock]):
    """A basis has a range, beyond which the term is refused or goes on as the exact GP."""

    def check_inputs(self, rows: Rows) -> None:
        super().check_inputs(rows)
        check_range(self.fitted, self.block, rows)

    def at_known_levels(self, features: Features) -> Array:
        part, block = super().at_known_levels(features), self.block
        if forecasts(self.fitted, block) and (far := beyond_data(block, features)).any():
            features = pick(features, far)
            part[far] = _continued(self.fitted, block)(features, draws=self.draws)
            if block.centring:  # the forecast is of the curve itself
                part[far] -= self._weighted(block.centres(features), features)
        return part

    @cached_property
    def _one_level(self) -> tuple[KernelBlock, Root, Forecast | None]:
        """The block without its exchangeable factors, its weights' prior, and its forecast."""
        block = one_level(self.block)
        forecast = forecast_of(block, self.values, None) if forecasts(self.fitted, block) else None
        return block, block.root(self.values), forecast

    def at_new_level(self, features: Features, rng: np.random.Generator) -> Array:
        block, root, forecast = self._one_level
        weights = root.times(rng.standard_normal((len(self.draws), 1, block.width)))[:, 0]
        if self.block.mixing:
            weights *= np.sqrt(self.block.mixing.draw(self.values, rng, (len(weights), 1)))
        ones = np.ones((len(features[self.block.keys[0]]), 1))
        drawn = row_product([ones, *(kernel.basis(features) for kernel in block.inner)]) @ weights.T
        if forecast and (far := beyond_data(block, features)).any():
            draws, own = np.arange(len(weights)), int(rng.integers(2**62))
            drawn[far] = forecast.at(pick(features, far), weights, draws, own)
        return drawn - block.centres(features) @ weights.T if block.centring else drawn

    def variance(self, rows: Rows) -> Array:
        """Beyond the data it passes from the basis's at the edge to the kernel's, as paths do."""
        block, _, forecast = self._one_level
        features, count = self.fitted.design.features(rows, block.keys), len(rows)
        inside, near, exact = features, np.ones(()), np.zeros(())
        if forecast and beyond_data(block, features).any():
            box = Box(open_kernels(block))
            edge = box.nearest(points := box.points(features))
            inside = {**features, **box.features(edge)}
            exact = prior_variance(block, features, count, self.values, box.kernels)
            near = box.correlation(points[:, None], edge[:, None], box.lscales(self.values))
        variance = exact + near**2 * (prior_variance(block, inside, count, self.values) - exact)
        if block.centring:
            centres, centred = block.centres(inside), block.inner_basis(inside)
            own, whole, rest = (
                block.variance_of(each, self.values)
                for each in (centres, centred + centres, centred)
            )
            variance += own - near * (own + whole - rest)
        return np.asarray(variance)


class SmoothPart(Part[SmoothBlock]):
    def check_inputs(self, rows: Rows) -> None:
        super().check_inputs(rows)
        check_cycles(self.fitted, self.block, rows)


#: The kinds of block that need more than `Part`.
PARTS: dict[type, type[Part[Any]]] = {
    **dict.fromkeys((KernelBlock, WarpedBlock), KernelPart),
    MarkovBlock: MarkovPart,
    SmoothBlock: SmoothPart,
    **dict.fromkeys((ProperCar, IntrinsicCar, Bym2), SitePart),
    LatentAr: LatentSeries,
    ResidualAr: ResidualSeries,
    **dict.fromkeys((CollapsedField, DenseField, SparseField), FieldPart),
}


class Latent:
    """The sum of `terms`, per predictor, on the link scale.

    `draws` picks among the posterior's. `seed` fixes the draws for unseen groups, which are
    refused if it is None. Rows whose numbers have a tiny imaginary part get the derivative along
    it as the imaginary part of the result.
    """

    def __init__(
        self,
        fitted: Fitted,
        terms: Sequence[Term],
        draws: Array | slice = slice(None),
        seed: int | None = None,
    ) -> None:
        self.fitted, self.terms, self.seed = fitted, terms, seed
        self._design, self._weights = fitted.design, fitted.posterior.weights[draws]
        self.scalars = pick(fitted.scalars, draws)
        self.count = len(self._weights)
        self._draws = draws
        self._blocks = list(dict.fromkeys(term.block for term in terms if term.block is not None))

    def of(self, terms: Sequence[Term]) -> "Latent":
        """Other terms, at the same draws."""
        return Latent(self.fitted, terms, self._draws, self.seed)

    def check(self, rows: Rows) -> None:
        """Refuses unseen levels and rows past a boundary, and warns of rows near one."""
        for part in self.parts.values():
            part.check(rows)

    def chunks(self, rows: int, depth: int = 1) -> Iterator[slice]:
        """Spans of rows whose draws, `depth` numbers each, fit in little memory."""
        widest = max((self._design.blocks[at].row_width for at in self._blocks), default=1)
        step = max(_CHUNK_ENTRIES // max(self.count * depth, widest), 16)
        return (slice(start, min(start + step, rows)) for start in range(0, max(rows, 1), step))

    @cached_property
    def parts(self) -> dict[int, Part[Any]]:
        names = {term.name for term in self.terms}
        parts = {
            at: PARTS.get(type(block), Part)(self.fitted, at, names, self._draws, self.seed)
            for at in self._blocks
            if isinstance(block := self._design.blocks[at], TermBlock)
        }
        for at, part in parts.items():
            if isinstance(part, ResidualSeries):
                others = [term for term in choose_terms(self._design) if term.block != at]
                part.others = Latent(self.fitted, others, self._draws).eta
            if isinstance(part, MarkovPart):
                part.training = partial(_training, self.fitted, part.block.predictor)
        return parts

    @property
    def series(self) -> ResidualSeries | None:
        """The autoregression of the residuals, if that is among the terms."""
        return next((x for x in self.parts.values() if isinstance(x, ResidualSeries)), None)

    def scalars_for(self, noisy: bool) -> dict[str, Array]:
        """`scalars`; but the noise of a response has all of an autoregression that is left out."""
        blocks = [block for block in self._design.blocks if isinstance(block, ResidualAr)]
        if not noisy or not blocks or self.series:
            return self.scalars
        phi = coefficients_of(blocks[0].phi, pick(self.fitted.posterior.values, self._draws))
        return {"sigma": self.scalars["sigma"] * regression(phi, np.zeros(0, int))[1][:, None]}

    def scalars_at(self, rows: Rows) -> dict[str, Array]:
        """Those of the response about `eta`: a row far from any known residual has more noise."""
        if series := self.series:
            return {"sigma": self.scalars["sigma"] * series.sd(rows)}
        return self.scalars_for(True)

    @cached_property
    def _hazards(self) -> NodalHazards | None:
        nodes = quadrature_of(self._design)
        return NodalHazards(self, nodes) if nodes else None

    def seen(self, rows: Rows) -> Etas:
        """What the likelihood takes for these rows' own responses.

        That is `eta`, unless a row is several observations, which are then summed.
        """
        if self._hazards:
            return self._hazards.seen(rows, self._design.outcome.evaluate(rows))
        return self.eta(rows)

    def about(self, rows: Rows, observed: bool) -> Callable[[slice], tuple[Etas, Etas]]:
        """For a span of rows, the predictors and the scalars of their responses' distribution.

        If the rows' own responses are `observed`, each is also given the earlier ones.
        """
        if not (observed and (series := self.series)):
            return lambda span: (self.seen(some := rows.take(span)), self.scalars_at(some))
        foretold, unit = series.given_earlier(rows), self._design.predictors[0].scale.unit

        def at(span: slice) -> tuple[Etas, Etas]:
            eta, (mean, sd) = series.others(rows.take(span)), foretold(span)
            return {"mu": eta["mu"] + unit * mean.T}, {"sigma": self.scalars["sigma"] * sd.T}

        return at

    def columns(self, rows: Rows) -> sparse.csc_array:
        """Columns whose combinations are what the terms can be, at training rows."""
        linear = (x for term in self.terms if term.kind == "linear" for x in term.reads)
        centred = (sparse.csc_array((x := each.evaluate(rows)) - x.mean(axis=0)) for each in linear)
        return sparse.hstack([*centred, *(part.columns(rows) for part in self.parts.values())])

    def _linear_part(self, at: int, block: LinearBlock, rows: Rows) -> tuple[Array, bool]:
        """The chosen columns about zero, not about their means; and whether the intercept is in."""
        names = {term.name for term in self.terms if term.block == at}
        chosen = np.array([each.term in names for each in block.coefficients])
        weights, intercept = self._weights[:, self._design.spans[at]], block.intercept and chosen[0]
        columns = self._design.inputs[block.key]
        assert isinstance(columns, LinearMatrix)
        matrix = columns.only(chosen).evaluate(rows)
        level = block.at_zero(weights * (float(intercept) - chosen))
        return matrix @ weights[:, chosen].T + level, bool(intercept)

    def eta(self, rows: Rows) -> dict[str, Array]:
        """Per predictor, draws × rows."""
        design, eta = self._design, {}
        kind = np.result_type(float, *rows.numbers.values())
        for predictor in design.predictors:
            total, shift = np.zeros((len(rows), self.count), dtype=kind), 0.0
            for at in self._blocks:
                block = design.blocks[at]
                if block.predictor != predictor.name:
                    continue
                if not isinstance(block, LinearBlock):
                    total += self.parts[at].at(rows)
                else:
                    part, intercept = self._linear_part(at, block, rows)
                    total += part
                    shift = predictor.scale.shift * intercept
            total *= predictor.scale.unit
            total += shift
            for term in self.terms:
                if term.kind == "offset" and term.predictor == predictor.name:
                    total += term.reads[0].evaluate(rows)[:, None]
            eta[predictor.name] = total.T
        read = {term.name: term.reads[0] for term in self.terms if term.kind == "input"}
        for key in design.likelihood.inputs:
            known = read[key].evaluate(rows) if key in read else 0.0
            eta[key] = np.broadcast_to(known, (self.count, len(rows)))
        return eta


def scores(fitted: Fitted) -> dict[str, tuple[Array, Array]]:
    """Per predictor, the slope and curvature in it of each of `sampled_rows`' log likelihood.

    They are in internal units, at the typical draw. Under a correct model the slopes at a draw of
    the posterior are independent with mean zero, which those at its mean are not.
    """
    if scores not in fitted.memo:
        design, rows = fitted.design, fitted.sampled_rows
        field = filtered_field(fitted, rows, int(fitted.typical_draw[0]))
        terms = choose_terms(design, exclude=field[0] if field else None)
        latent = Latent(fitted, terms, fitted.typical_draw)
        pieces = [latent.seen(rows.take(span)) for span in latent.chunks(len(rows))]
        eta = {name: np.concatenate([each[name][0] for each in pieces]) for name in pieces[0]}
        if field:
            eta["mu"] = eta["mu"] + design.predictors[0].scale.unit * field[1]
        scalars = {name: each.item() for name, each in latent.scalars.items()}
        found = design.likelihood.derivatives(design.outcome.evaluate(rows), eta, scalars)
        slope, curvature = (np.where(np.isfinite(each), each, 0.0) for each in found)
        fitted.memo[scores] = {
            each.name: (slope[at] * each.scale.unit, curvature[at, at] * each.scale.unit**2)
            for at, each in enumerate(design.predictors)
        }
    return fitted.memo[scores]
