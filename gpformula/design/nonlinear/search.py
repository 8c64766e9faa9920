"""Modes of a non-linear formula's parameters, by Levenberg-Marquardt from many starts.

Only each parameter's intercept moves. Before a fit that finds the start; after it, a mode that no
chain has visited, as where two rates can swap.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.design.design import Design
from gpformula.design.priors.prior import read_prior
from gpformula.families.likelihood.mapping import Etas, Scalars

_MOST_ROWS, _DRAWN_STARTS, _MOST_STEPS, _SETTLED = 500, 16, 40, 1e-3
#: A mode matters if its log mass is within this of the best one's, which is a twentieth.
RIVAL_GAP = 3.0


def some_rows(rows: Rows) -> Rows:
    return rows.take(np.sort(np.random.default_rng(0).permutation(len(rows))[:_MOST_ROWS]))


class LevelSearch:
    """`names` are the parameters with a free intercept. A point has those intercepts."""

    def __init__(self, design: Design, rows: Rows) -> None:
        self._design, self._response = design, design.outcome.evaluate(rows)
        likelihood, texts = design.likelihood, {row.label: row.text for row in design.priors}
        own = [x for x in likelihood.main_sources if x not in likelihood.main_predictors]
        priors = {x: read_prior(texts[k], k) for x in own if (k := f"{x}_Intercept") in texts}
        self._priors = {name: prior for name, prior in priors.items() if not prior.is_constant}
        self.names, self._rows = list(self._priors), len(rows)
        scales = [each.scale for each in design.predictors if each.name in self._priors]
        self.centre, self._spread = np.array([(x.shift, x.unit) for x in scales]).reshape(-1, 2).T

    def starts(self, point: Array) -> Array:
        """The point, then it with each pair swapped, then draws from the prior."""
        found = [point]
        for pair in map(list, combinations(range(len(point)), 2)):
            found.append(swapped := point.copy())
            swapped[pair] = point[pair[::-1]]
        shares = np.random.default_rng(0).uniform(0.02, 0.98, (len(point), _DRAWN_STARTS))
        laws = (prior.distribution for prior in self._priors.values())
        return np.r_[found, np.transpose([x.ppf(s) for x, s in zip(laws, shares, strict=True)])]

    @np.errstate(all="ignore")
    def modes(self, rest: Etas, scalars: Scalars, points: Array) -> tuple[Array, Array]:
        """The mode from each start, and its log mass. `rest` is the predictors less the levels."""
        likelihood, count = self._design.likelihood, len(points)
        # The derivatives are for one draw, so every start of a row is a row.
        response = self._response.take(np.tile(np.arange(self._rows), count))
        rest = {name: np.broadcast_to(x, (count, self._rows)).ravel() for name, x in rest.items()}
        own = [likelihood.predictors.index(name) for name in self.names]

        def eta(points: Array) -> Etas:
            levels = zip(self.names, points.T, strict=True)
            return {**rest, **{name: rest[name] + x.repeat(self._rows) for name, x in levels}}

        def height(points: Array) -> Array:
            total = likelihood.log_density(response, eta(points), scalars).reshape(count, -1).sum(1)
            for prior, x in zip(self._priors.values(), points.T, strict=True):
                low, high = prior.distribution.support()
                total += np.where((low < x) & (x < high), prior.log_density(x), -np.inf)
            return np.asarray(np.fmax(total, -np.inf))

        def totals(x: Array) -> Array:
            finite = np.where(np.abs(x) < 1e100, x, 0)
            return np.asarray(finite.reshape(*x.shape[:-1], count, -1).sum(axis=-1).T)

        heights, damping = height(points), np.full((count, 1), 1e-3)
        for _ in range(_MOST_STEPS):
            slope, curvature = likelihood.derivatives(response, eta(points), scalars)
            slope = totals(slope[own]) - (points - self.centre) / self._spread**2
            precision = totals(curvature[np.ix_(own, own)]) + np.diag(self._spread**-2.0)
            damped = precision * (1 + damping[..., None] * np.eye(len(own)))
            step = np.linalg.solve(damped, slope[..., None])[..., 0]
            if not (np.vecdot(step, slope)[np.isfinite(heights)] > _SETTLED).any():
                break
            rises = ((tried := height(points + step)) > heights)[:, None]
            points, heights = np.where(rises, points + step, points), np.maximum(tried, heights)
            damping = np.maximum(damping * np.where(rises, 0.2, 8), 1e-9)
        return points, np.fmax(heights - np.linalg.slogdet(damped)[1] / 2, -np.inf)


def with_start(design: Design, rows: Rows) -> Design:
    """It starts at the mode next to the priors' middles, unless another is clearly better."""
    if not design.request or not design.request.nl:
        return design
    if not (search := LevelSearch(design, rows := some_rows(rows))).names:
        return design
    features, space = design.features(rows), design.space
    rest: dict[str, Array] = {key: features[key] for key in design.likelihood.inputs}
    for each in design.predictors:
        level = 0.0 if each.name in search.names else each.scale.data(each.typical)
        rest[each.name] = np.zeros(len(rows)) + level + each.offset(features)
    scalars = {k: float(x) for k, x in design.family_values(space.values(space.start())).items()}
    points, masses = search.modes(rest, scalars, search.starts(search.centre))
    if not np.isfinite(masses).any():
        return design
    best = dict(
        zip(search.names, points[(masses > masses.max() - RIVAL_GAP).argmax()], strict=True)
    )
    starts = {
        each.name: float(each.scale.internal(best[each.name]))
        for each in design.predictors
        if each.name in best
    }
    predictors = (replace(x, typical=starts.get(x.name, x.typical)) for x in design.predictors)
    by_label = {f"{name}_Intercept": start for name, start in starts.items()}
    hypers = (replace(x, start=by_label.get(x.label, x.start)) for x in space.hypers)
    return replace(design, predictors=tuple(predictors), space=replace(space, hypers=tuple(hypers)))
