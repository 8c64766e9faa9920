"""Draws of the full model, projected on a submodel.

The terms that stay keep their drawn weights, and take over what they can of those that go. That
change is penalised by each term's own prior, at the posterior's typical hyperparameters, so a
flexible term that the data had no use for cannot stand in for the others. With every term kept, the
projection is the draw itself.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from gpformula.arrays import Array
from gpformula.design import Block, Design, LinearBlock, TermBlock
from gpformula.design.blocks.linear import Coefficient
from gpformula.gaussian.conditional import Conditional
from gpformula.gaussian.expansion.observations import Observations, Working
from gpformula.gaussian.expansion.rowwise import Rowwise
from gpformula.gaussian.marginal import Marginal, pick
from gpformula.kernels import Features, Values
from gpformula.results.fitted import Fitted
from gpformula.results.prediction.cavities import central_values, without_noise
from gpformula.results.prediction.latent import Latent
from gpformula.results.reduction.divergences import Divergence
from gpformula.results.terms import choose_terms

#: The prior sd, in internal units, that stands for a coefficient's prior that is not normal.
_WIDE_SD = 2.5
#: Newton's method stops when a step gains less than this share of one plus the divergence.
_TOLERANCE = 1e-3
_MOST_STEPS = 30
_MOST_HALVINGS = 8
#: The factor by which a row's information may change before the system is factorised again.
_STALE = 1.25


def _adjustable(design: Design, coefficient: Coefficient, kept: bool, mixed: bool) -> Coefficient:
    """With the prior of a change in it. Heavy tails let it take over a large effect at no cost."""
    sd = max(coefficient.sd, _WIDE_SD) if mixed else coefficient.sd
    if coefficient.hyper and not design.space.by_name[coefficient.hyper].prior.is_constant:
        sd = _WIDE_SD
    return replace(coefficient, mean=0.0, sd=sd * kept, hyper=None)


class _SomeColumns:
    """A block of several terms, in which the columns of those that went are zero."""

    def __init__(self, block: TermBlock, columns: Array) -> None:
        self._block, self._columns = block, columns

    def __getattr__(self, name: str) -> Any:
        return getattr(self._block, name)

    def inner_basis(self, features: Features) -> Array:
        return self._block.inner_basis(features) * self._columns

    row_basis = inner_basis


def _without(design: Design, block: Block, dropped: Collection[str]) -> tuple[Block, Array]:
    """The block in which a change is sought, and a mask of the weights that stay."""
    if isinstance(block, LinearBlock):
        kept = [each.term not in dropped for each in block.coefficients]
        mixed = {at for _, positions in block.mixtures for at in positions}
        each = enumerate(block.coefficients)
        changes = tuple(_adjustable(design, x, kept[at], at in mixed) for at, x in each)
        return replace(block, coefficients=changes, mixtures=()), np.array(kept)
    assert isinstance(block, TermBlock)
    columns = np.zeros(block.width, dtype=bool)
    for piece in block.pieces:
        columns[piece.columns] = piece.name not in dropped
    changed = block if columns.all() else cast(Block, _SomeColumns(block, columns))
    return changed, np.tile(columns, block.copies)


def _submodel(design: Design, dropped: Collection[str]) -> tuple[Design, Array, Array]:
    """The main predictors' blocks that stay; their weights' positions; a mask of all that stay."""
    blocks, positions, kept = [], [np.zeros(0, dtype=int)], np.ones(design.size, dtype=bool)
    for whole, span in zip(design.blocks, design.spans, strict=True):
        block, kept[span] = _without(design, whole, dropped)
        if kept[span].any() and block.predictor in design.likelihood.main_predictors:
            blocks.append(block)
            positions.append(np.arange(span.start, span.stop))
    return replace(design, blocks=tuple(blocks)), np.concatenate(positions), kept


def _drawn(fitted: Fitted, draws: Array) -> dict[str, Array]:
    """The predictors at the training rows, on the link scale."""
    latent, rows = Latent(fitted, choose_terms(fitted.design), draws), fitted.source.rows
    pieces = [latent.eta(rows.take(span)) for span in latent.chunks(len(rows))]
    return {name: np.concatenate([each[name] for each in pieces], axis=1) for name in pieces[0]}


class _Smoother:
    """The submodel's penalised least squares, for one weight per row and many targets."""

    def __init__(self, rowwise: Rowwise, values: Values, information: Array) -> None:
        self._rowwise, self.information = rowwise, information
        count, main = len(rowwise.design.predictors), len(information)
        padded, zero = np.zeros((count, count, rowwise.count)), np.zeros((count, rowwise.count))
        padded[:main, :main] = information
        root = Working.about(zero, zero, padded).root
        statistics = rowwise.solver(Working(root, zero.T))
        self._weights = np.einsum("nak,nbk->abn", root, root)[:main, :main]
        self._conditional: Conditional = Marginal(statistics).conditional(values)

    def suits(self, information: Array) -> bool:
        old, new = (np.einsum("ppn->pn", each) for each in (self.information, information))
        return bool((new <= _STALE * old).all() and (old <= _STALE * new).all())

    def weigh(self, change: Array) -> Array:
        return np.einsum("abn,bsn->asn", self._weights, change)

    def solve(self, pull: Array) -> tuple[Array, Array, Array]:
        """For weighted targets: the weights, their predictors, and the weighted residuals."""
        rowwise = self._rowwise
        padded = np.zeros((len(rowwise.design.predictors), *pull.shape[1:]))
        padded[: len(pull)] = pull
        weights = self._conditional.solve(rowwise.layout.join(*rowwise.transposed(padded)).T).T
        change = rowwise.eta(weights)[: len(pull)]
        return weights, change, pull - self.weigh(change)

    def own_share(self, residuals: Array) -> Array:
        """How much of a solution at each row would go if that row were left out."""
        variance = self._rowwise.variance(self._conditional)[: len(residuals)]
        leverage = variance * np.einsum("ppn->pn", self._weights)
        return np.asarray((variance / np.maximum(1 - leverage, 1e-9))[:, None] * residuals)


@dataclass(frozen=True, eq=False)
class Projected:
    """Per draw: all the weights, the factor on the noise's variance, and the divergence.

    `eta` has the main predictors at the training rows, on the link scale.
    """

    weights: Array
    spread: Array
    kl: Array
    eta: dict[str, Array]


class Projector:
    """Projects some `draws`. `eta` is main predictors × draws × rows, in internal units."""

    def __init__(
        self, fitted: Fitted, observations: Observations, kind: type[Divergence], draws: Array
    ) -> None:
        self._design, self._observations = (design := fitted.design), observations
        self._values = without_noise(fitted, central_values(fitted))
        self._weights = fitted.posterior.weights[draws]
        self._main = main = design.predictors[: len(design.likelihood.main_predictors)]
        self._units = np.array([each.scale.unit for each in main])[:, None, None]
        self._shifts = [p.scale.shift + p.offset(observations.features) for p in main]
        reference = _drawn(fitted, draws)
        centred = [reference[p.name] - x for p, x in zip(main, self._shifts, strict=True)]
        self._full = np.stack(centred) / self._units
        response, scalars = observations.response, pick(fitted.scalars, draws)
        self.divergence = kind(design.likelihood, response, reference, scalars)

    def _linked(self, eta: Array) -> dict[str, Array]:
        parts = zip(self._main, self._units * eta, self._shifts, strict=True)
        return {predictor.name: each + shift for predictor, each, shift in parts}

    def _derivatives(self, eta: Array, spread: Array | float) -> tuple[Array, Array]:
        gradient, information = self.divergence.derivatives(self._linked(eta), spread)
        return gradient * self._units, information * self._units * self._units[:, 0]

    def _objective(self, start: Array, state: list[Array], spread: Array | float) -> Array:
        """At a solution of the smoother, the penalty is the residuals times the change."""
        _, change, residuals = state
        penalty = np.einsum("psn,psn->s", residuals, change) / 2
        return self.divergence.loss(self._linked(start + change), spread) + penalty

    def _adjust(self, rowwise: Rowwise, start: Array) -> tuple[_Smoother, list[Array]]:
        """The last smoother and its solution, by Newton's method on all draws at once.

        The draws share one information matrix, which sets the steps but not where they end.
        """
        smoother = _Smoother(rowwise, self._values, self._derivatives(self._full, 1.0)[1])
        state = list(smoother.solve(smoother.weigh(self._full - start)))
        for _ in range(_MOST_STEPS):
            spread = self.divergence.best_spread(self._linked(start + state[1]))
            gradient, information = self._derivatives(start + state[1], spread)
            if not smoother.suits(information):
                smoother = _Smoother(rowwise, self._values, information)
            goal = smoother.solve(gradient + smoother.weigh(state[1]))
            before, length = self._objective(start, state, spread), np.ones((len(state[0]), 1))
            for halvings in range(_MOST_HALVINGS + 2):
                tried = [old + length * (new - old) for old, new in zip(state, goal, strict=True)]
                after = self._objective(start, tried, spread)
                if not (worse := ~(after <= before + _TOLERANCE)).any():
                    break
                length[worse] *= 0.5 * (halvings < _MOST_HALVINGS)
            state = tried
            if not np.mean(before - after) > _TOLERANCE * (1 + np.mean(after)):
                break
        return smoother, state

    @np.errstate(all="ignore")
    def project(self, dropped: Collection[str], left_out: bool = False) -> Projected:
        """Without the terms of these names.

        With `left_out`, `eta` has each row as a projection on the other rows would predict it.
        Otherwise a term with an effect per row could stand in for any other.
        """
        submodel, positions, kept = _submodel(self._design, dropped)
        weights, eta, own = self._weights * kept, self._full, np.zeros(())
        if dropped:
            eta = np.zeros_like(eta)
        if dropped and submodel.blocks:
            rowwise = Rowwise(submodel, self._observations)
            eta += rowwise.eta(weights[:, positions])[: len(self._main)]
            smoother, (moved, change, residuals) = self._adjust(rowwise, eta)
            own = smoother.own_share(residuals) if left_out else own
            weights[:, positions] += moved * kept[positions]
            eta += change
        linked = self._linked(eta)
        spread = np.broadcast_to(self.divergence.best_spread(linked), (len(weights), 1))
        return Projected(weights, spread, self.divergence.kl(linked), self._linked(eta - own))


def projected_fit(fitted: Fitted, kind: type[Divergence], parts: list[Projected]) -> Fitted:
    """The same design with the projected draws, in which the terms that went are zero."""
    design, posterior = fitted.design, fitted.posterior
    values, weights = dict(posterior.values), np.concatenate([x.weights for x in parts])
    factor = np.concatenate([x.spread[:, 0] for x in parts]) ** kind.exponent
    if kind.dispersion in design.scalars:
        values[kind.dispersion] = values[kind.dispersion] * factor
    units = {predictor.name: predictor.scale.unit for predictor in design.predictors}
    for block, span in zip(design.blocks, design.spans, strict=True):
        # A dispersion with a formula has the log link.
        if (
            isinstance(block, LinearBlock)
            and block.intercept
            and block.predictor == kind.dispersion
        ):
            weights[:, span.start] += np.log(factor) / units[block.predictor]
    return replace(fitted, posterior=replace(posterior, values=values, weights=weights))
