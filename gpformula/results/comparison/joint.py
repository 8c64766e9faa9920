"""The joint predictive density of a group of rows that a fit has not seen.

The refit has only prior draws of the group's own effects, and hardly any of those fit its rows.
So, in each draw of all else, they are integrated out by importance sampling from their Laplace
approximation, which is exact for a Gaussian response.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.special import logsumexp

from gpformula.arrays import Array, runs
from gpformula.columns import Rows
from gpformula.families import Response
from gpformula.linalg import cholesky, log_determinant
from gpformula.results.fitted import Fitted
from gpformula.results.prediction.estimand import thinned
from gpformula.results.prediction.kinds import Etas
from gpformula.results.prediction.latent import Latent
from gpformula.results.prediction.parts import Part
from gpformula.results.terms import choose_terms

_MOST_DRAWS, _CHUNK_ENTRIES = 1_000, 4_000_000
_MOST_STEPS, _SETTLED = 30, 1e-3


class _Group:
    """Some draws of a group's rows, whose mu is `eta` plus `loadings` times standard normals."""

    def __init__(
        self, fitted: Fitted, response: Response, eta: Etas, scalars: Etas, loadings: Array
    ) -> None:
        self._likelihood, self._loadings = fitted.design.likelihood, loadings
        count, rows = self._shape = eta["mu"].shape
        # The family's derivatives are for one draw, so every draw of a row is a row.
        self._response = response.take(np.tile(np.arange(rows), count))
        self._eta = {name: x.ravel() for name, x in eta.items()}
        self._scalars = {name: x[:, 0].repeat(rows) for name, x in scalars.items()}

    def _arguments(self, z: Array) -> tuple[Response, Etas, Any]:
        mu = self._eta["mu"] + (self._loadings @ z[..., None]).ravel()
        return self._response, self._eta | {"mu": mu}, self._scalars

    def _log_density(self, z: Array) -> Array:
        rows = self._likelihood.log_density(*self._arguments(z)).reshape(self._shape)
        return np.asarray(np.nan_to_num(rows.sum(axis=1), nan=-np.inf) - np.vecdot(z, z) / 2)

    def _newton(self, z: Array) -> tuple[Array, Array]:
        """The step, and the precision."""
        slope, curvature = self._likelihood.derivatives(*self._arguments(z))
        slope, curvature = (
            np.where(np.isfinite(x), x, 0).reshape(*self._shape, 1)
            for x in (slope[0], curvature[0, 0])
        )
        precision = self._loadings.mT @ (curvature * self._loadings) + np.eye(z.shape[1])
        step = np.linalg.solve(precision, self._loadings.mT @ slope - z[..., None])
        return step[..., 0], precision

    def log_weights(self, rng: np.random.Generator) -> Array:
        z = np.zeros(self._loadings.shape[::2])
        height, length = self._log_density(z), np.ones((len(z), 1))
        for _ in range(_MOST_STEPS):
            step, precision = self._newton(z)
            step *= length
            if (step * (precision @ step[..., None])[..., 0]).sum(axis=1).max() < _SETTLED:
                break
            rises = ((tried := self._log_density(z + step)) >= height)[:, None]
            z, height = np.where(rises, z + step, z), np.maximum(tried, height)
            length = np.where(rises, np.minimum(2 * length, 1), length / 4)
        factor, noise = cholesky(precision), rng.standard_normal(z.shape)
        z = z + np.linalg.solve(factor.mT, noise[..., None])[..., 0]
        return self._log_density(z) + (np.vecdot(noise, noise) - log_determinant(factor)) / 2


def _own_parts(whole: Latent, held_out: Rows) -> dict[int, Part[Any]]:
    """Those of mu whose levels are independent and normal, and in these rows all new."""
    design, training, found = whole.fitted.design, whole.fitted.source.rows, {}
    for at, part in () if whole.series else whole.parts.items():
        block = part.block
        if block.outer and block.exchangeable and block.predictor == "mu":
            levels = design.inputs[block.outer.key]
            seen = np.isin(levels.evaluate(held_out), levels.evaluate(training)).any()
            if part.exchangeable == [levels] and not seen:
                found[at] = part
    return found


def _loadings(parts: Sequence[Part[Any]], rows: Rows) -> Array:
    """Draws × rows × at most as many columns as rows."""
    columns = []
    for part in parts:
        own, levels = part.loadings(rows), part.exchangeable[0].evaluate(rows)
        columns += [own * (levels == level)[:, None] for level in np.unique(levels)]
    found = np.concatenate(columns, axis=-1) * parts[0].fitted.design.predictors[0].scale.unit
    return np.asarray(np.linalg.qr(found.mT, mode="r")).mT if found.shape[2] > len(rows) else found


def _log_weights(
    rest: Latent, parts: Sequence[Part[Any]], rows: Rows, rng: np.random.Generator
) -> Array:
    fitted, response = rest.fitted, rest.fitted.design.outcome.evaluate(rows)
    eta, scalars = rest.about(rows, observed=True)(slice(None))
    if not parts:
        return np.asarray(fitted.design.likelihood.log_density(response, eta, scalars).sum(axis=1))
    return _Group(fitted, response, eta, scalars, _loadings(parts, rows)).log_weights(rng)


def joint_densities(
    fitted: Fitted, rows: Rows, groups: Array
) -> Iterator[tuple[int, float, float]]:
    """For each group among held-out rows: its number, log density and effective number of draws."""
    terms, count = choose_terms(fitted.design), fitted.posterior.count
    own = _own_parts(Latent(fitted, terms, slice(1)), rows)
    draws = np.arange(count)[thinned(count, min(count, _MOST_DRAWS) if own else None)]
    width = sum(part.block.width for part in own.values()) + 4
    members, rng = dict(runs(groups)), np.random.default_rng(fitted.posterior.settings.seed)
    entries = len(draws) * width * max(width, *map(len, members.values()))
    found: dict[int, list[Array]] = {group: [] for group in members}
    for some in np.array_split(draws, min(entries // _CHUNK_ENTRIES + 1, len(draws))):
        rest = Latent(fitted, [term for term in terms if term.block not in own], some)
        parts = list(rest.of([term for term in terms if term.block in own]).parts.values())
        for group, positions in members.items():
            found[group].append(_log_weights(rest, parts, rows.take(positions), rng))
    for group, pieces in found.items():
        logs = np.nan_to_num(np.concatenate(pieces), nan=-np.inf)
        total = float(logsumexp(logs))
        yield group, total - np.log(len(logs)), float(np.exp(-logsumexp(2 * (logs - total))))
