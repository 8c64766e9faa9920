"""A field's draws at any rows: the kriging mean, plus a path of the kriging error.

The error is a path of the prior less its own kriging mean (Matheron's rule), so rows are jointly
distributed, and each row's draws are a fixed function of that row. The path is a sum of waves.
Their residuals are scaled to the exact kriging variance, so the waves only set the correlations.
"""

import hashlib
from functools import cached_property

import numpy as np
from scipy import sparse

from gpformula.arrays import Array, chunks
from gpformula.columns import Rows
from gpformula.design.fields import FieldBlock
from gpformula.design.fields.covariance import Points, points_of, variances
from gpformula.gaussian.solvers.kriging import Kriging
from gpformula.gaussian.solvers.site_means import site_means
from gpformula.kernels import Values
from gpformula.results.fitted import Fitted
from gpformula.results.prediction.fields.waves import Waves, signs
from gpformula.results.prediction.new_levels import unseen_levels
from gpformula.threads import single_threaded_blas

# Draws with like hyperparameters share their kriging weights. The hyperparameters' part in a
# prediction's variance falls as one over the sites, and so can the groups: they are about this
# number over the sites, within these limits.
_GROUPS_TIMES_SITES, _LEAST_GROUPS, _MOST_GROUPS = 16_000, 2, 64
# The waves of all groups together, and of one; fewer if their values at the sites would be many.
_WAVES, _LEAST_WAVES, _MOST_WAVES, _MOST_ENTRIES = 4096, 128, 1024, 1e8
# A latent field's draws are taken to have noise, of this share of their variance. Without it a
# smooth kernel would magnify the small mismatch between a draw's length-scale and its group's.
_LATENT_NOISE = 1e-3
# The noise at the sites is the product of two tables of signs, the first of this many rows.
_SIGN_ROWS = 1021


def _halved(draws: Array, groups: float) -> list[Array]:
    """Positions of draws that are alike, by halving each group along its most varied column."""
    found = [np.arange(len(draws))]
    while 2 * len(found) <= groups and np.ptp(draws, axis=0).any():
        ordered = (g[np.argsort(draws[g, draws[g].std(0).argmax()], kind="stable")] for g in found)
        found = [half for each in ordered for half in np.array_split(each, 2) if len(half)]
        if len(found) == len(draws):
            break
    return [np.sort(each) for each in found]


class _Group:
    """Draws that share `values`. `noise` is its variance at each site, or None without data."""

    def __init__(
        self,
        block: FieldBlock,
        draws: Array,
        values: Values,
        noise: Array | None,
        waves: int,
        rng: np.random.Generator,
    ) -> None:
        self.draws, self._block, self._values, self._noise = draws, block, values, noise
        self.waves = Waves(block.term, values, waves, rng)
        self.normals = rng.standard_normal((len(draws), waves))
        self._kriging = None if noise is None else Kriging(block, values, noise)
        rows = min(block.count, _SIGN_ROWS), block.count // _SIGN_ROWS + 1
        self._signs = [signs(rng, each, waves) for each in rows]
        self._table = np.empty((block.count, waves), dtype=np.float32)
        self._filled = np.zeros(block.count, dtype=bool)

    def _at_sites(self, sites: Array) -> Array:
        """The waves with the noise's own features added; each site's are computed once."""
        assert self._noise is not None
        lacking = sites[~self._filled[sites]]
        for some in (lacking[span] for span in chunks(len(lacking), self.waves.count)):
            errors = self._signs[0][some % _SIGN_ROWS] * self._signs[1][some // _SIGN_ROWS]
            errors = errors * np.sqrt(self._noise[some, None] / self.waves.count)
            self._table[some] = self.waves([x[some] for x in self._block.points]) + errors
        self._filled[lacking] = True
        return self._table[sites]

    def krige(self, points: Points) -> tuple[Array | sparse.csr_array | None, Array]:
        """The kriging weights, and rows × waves that `normals` weight to give the error."""
        residuals, weights = self.waves(points), None
        if self._kriging is None:
            variance = variances(self._block.term, points)(self._values)
        else:
            weights, variance = self._kriging(points)
            if isinstance(weights, np.ndarray):
                residuals -= weights @ self._at_sites(np.arange(self._block.count))
            else:
                used = np.unique(weights.indices)
                residuals -= weights[:, used] @ self._at_sites(used)
        squares = (residuals * residuals).sum(axis=1)
        positive = (variance.real > 0) & (squares.real > 0)
        scale = np.sqrt(np.where(positive, variance, 0) / np.where(positive, squares, 1))
        return weights, residuals * scale[:, None]


class FieldDraws:
    """Of the block `at`, for every draw of a fit."""

    def __init__(self, fitted: Fitted, at: int) -> None:
        block = fitted.design.blocks[at]
        assert isinstance(block, FieldBlock)
        self._fitted, self._block, self._span = fitted, block, fitted.design.spans[at]
        self._seed = [*hashlib.sha256(block.name.encode()).digest(), fitted.posterior.settings.seed]
        self._seen = not fitted.posterior.settings.prior_only

    @cached_property
    def _means(self) -> tuple[Array, Array]:
        """At the sites: the other terms' columns with the target, and the rows' total weight."""
        means = site_means(self._fitted.design, self._fitted.source.rows)
        assert means is not None
        return means.columns, means.weight

    def _noise(self, values: Values) -> Array | None:
        if not self._seen:
            return None
        if self._block.latent:
            return self._latent_noise
        name = self._fitted.design.noise
        return np.asarray((values[name] ** 2 if name else 1.0) / self._means[1])

    @cached_property
    def _latent_noise(self) -> Array:
        """A draw's level is traded against the intercept, and is no part of its uncertainty."""
        draws = self._fitted.posterior.weights[
            :: -(-self._fitted.posterior.count // 200), self._span
        ]
        return np.asarray(_LATENT_NOISE * (draws - draws.mean(axis=1, keepdims=True)).var(axis=0))

    @cached_property
    def _groups(self) -> list[_Group]:
        block, fitted, sites = self._block, self._fitted, self._block.count * self._seen + 1
        names = [
            *block.hyperparameters,
            *filter(None, [None if block.latent else fitted.design.noise]),
        ]
        draws = np.column_stack([fitted.posterior.values[name] for name in names])
        positive = (draws > 0).all(axis=0)
        logs = np.where(positive, np.log(np.where(positive, draws, 1)), draws)
        members = _halved(logs, np.clip(_GROUPS_TIMES_SITES / sites, _LEAST_GROUPS, _MOST_GROUPS))
        waves = min(_WAVES, _MOST_ENTRIES / sites) / len(members)
        waves = int(np.clip(waves, _LEAST_WAVES, _MOST_WAVES))
        groups, rng = [], np.random.default_rng(self._seed)
        for own in members:
            centre = np.where(positive, np.exp(logs[own].mean(axis=0)), logs[own].mean(axis=0))
            values = dict(zip(names, centre, strict=True))
            groups.append(_Group(block, own, values, self._noise(values), waves, rng))
        return groups

    def _mean(self, weights: Array | sparse.csr_array, draws: Array) -> Array:
        drawn = self._fitted.posterior.weights
        if self._block.latent:
            return np.asarray(weights @ drawn[draws, self._span].T)
        columns = weights @ self._means[0]
        return np.asarray(columns[:, -1:] - columns[:, :-1] @ drawn[draws].T)

    @single_threaded_blas()
    def at(self, rows: Rows, draws: Array, seed: int | None) -> Array:
        """Rows × `draws`. `seed` fixes the draws for levels that training never saw."""
        design, term = self._fitted.design, self._block.term
        features = design.features(rows, term.keys)
        points = points_of(term, features)
        unseen = [] if seed is None else list(unseen_levels(design, term, rows, seed))
        if not (self._block.latent and self._seen) or any(map(np.iscomplexobj, points)):
            return self._kriged(points, draws, unseen)
        # A latent field has its own draws at the sites.
        sites, stored = self._block.nearest(features)
        for positions, _ in unseen:
            stored[positions] = False
        found = self._fitted.posterior.weights[np.ix_(draws, self._span.start + sites)].T
        if len(others := np.flatnonzero(~stored)):
            unseen = [(np.searchsorted(others, positions), rng) for positions, rng in unseen]
            found[others] = self._kriged([x[others] for x in points], draws, unseen)
        return np.asarray(found)

    def _kriged(
        self, points: Points, draws: Array, unseen: list[tuple[Array, np.random.Generator]]
    ) -> Array:
        count = len(points[0])
        found = np.empty((count, len(draws)), dtype=np.result_type(float, *points))
        for group in self._groups:
            if not len(asked := np.flatnonzero(np.isin(draws, group.draws))):
                continue
            flips = [(positions, signs(rng, group.waves.count)) for positions, rng in unseen]
            normals = group.normals[np.searchsorted(group.draws, draws[asked])]
            for span in chunks(count, 4 * group.waves.count):
                weights, errors = group.krige([x[span] for x in points])
                for positions, flip in flips:
                    inside = positions[(positions >= span.start) & (positions < span.stop)]
                    errors[inside - span.start] *= flip
                part = errors @ normals.T
                if weights is not None:
                    part += self._mean(weights, draws[asked])
                found[span, asked] = part
        return found
