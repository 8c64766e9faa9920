"""An autoregression at any times, given its values at the training times."""

import hashlib
from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import TypeVar

import numpy as np
from scipy import sparse

from gpformula.arrays import Array, runs
from gpformula.columns import Rows
from gpformula.design.design import Feature
from gpformula.design.inputs.steps import TimeSteps
from gpformula.design.merging import distinct_rows
from gpformula.design.terms.autoregression import LatentAr, ResidualAr, codes_of, coefficients_of
from gpformula.design.terms.stationary import reach, regression
from gpformula.results.prediction.parts import Part, by_level

# With more new times × draws than this, paths are not kept, and each time is drawn by itself.
_MOST_PATH_ENTRIES = 50_000_000
_KEPT_REGRESSIONS = 256

S = TypeVar("S", LatentAr, ResidualAr)


class Neighbours:
    """Among sorted `steps`, those that tell all there is to know of some other time."""

    def __init__(self, steps: Array, order: int) -> None:
        # The last row stands for none, on either side.
        self.steps, self._codes = np.vstack([steps, [-2, 0]]), codes_of(steps)
        group, time = steps.T
        self._back = np.append(reach(group, time, order), 0)
        self._ahead = np.append(reach(group[::-1], -time[::-1], order)[::-1], 0)

    def before(self, steps: Array) -> Array:
        """Per row, how many come before it."""
        return self._codes.searchsorted(codes_of(steps))

    def around(self, steps: Array) -> tuple[Array, Array, Array]:
        """Per row, the first of its neighbours and their number; and whether it is itself one.

        One that is has the neighbours before it, and any other those on both sides.
        """
        place = self.before(steps)
        seen = (self.steps[place] == steps).all(axis=1)
        before = self._back[place - 1] * (self.steps[place - 1, 0] == steps[:, 0])
        after = self._ahead[place] * (self.steps[place, 0] == steps[:, 0]) * ~seen
        return place - before, before + after, seen


class _SeriesPart(Part[S]):
    """What both kinds share. Paths are for innovations of sd 1, and as rows × draws."""

    _paths: tuple[dict[tuple[str, float], int], Array] | None = None

    @property
    def _known(self) -> Neighbours:
        raise NotImplementedError

    @property
    def _feature(self) -> TimeSteps:
        feature = self.fitted.design.inputs[self.block.key]
        assert isinstance(feature, TimeSteps)
        return feature

    @cached_property
    def _regression(self) -> Callable[[tuple[int, ...]], tuple[Array, Array]]:
        on = partial(regression, coefficients_of(self.block.phi, self.values))
        return lru_cache(_KEPT_REGRESSIONS)(lambda offsets: on(np.array(offsets, dtype=int)))

    def _expected(
        self, steps: Array, values: Callable[[Array], Array] | None, among: Neighbours | None = None
    ) -> tuple[Array, Array]:
        """The mean and the sd given the known `values`, which are asked for by position."""
        first, counts, _ = (among or self._known).around(steps)
        if among:  # only the earlier ones
            counts = among.before(steps) - first
        mean, sd = np.zeros((2, len(steps), len(self.draws)))
        windows: list[tuple[Array, Array]] = [
            (rows, first[rows, None] + np.arange(count)) for count, rows in runs(counts)
        ]
        wanted = np.unique(np.concatenate([first[:0], *(each.ravel() for _, each in windows)]))
        known = values(wanted) if values and len(wanted) else None
        for rows, places in windows:
            offsets = (among or self._known).steps[places, 1] - steps[rows, 1:]
            kinds = distinct_rows([offsets], len(rows))[0] if offsets.size else 0 * rows
            for _, alike in runs(kinds):
                slopes, sd[rows[alike]] = self._regression(tuple(offsets[alike[0]].tolist()))
                for slope, place in zip(slopes.T, places[alike].T, strict=True):
                    if known is not None:
                        mean[rows[alike]] += slope * known[wanted.searchsorted(place)]
        return mean, sd

    def _names(self, rows: Rows) -> list[tuple[str, float]]:
        group, time = self._feature.group, np.real(self._feature.time.evaluate(rows))
        labels = group.labels_at(rows) if group else [""] * len(rows)
        return list(zip(labels, time.tolist(), strict=True))

    def _rng(self, seed: int | None, *names: object) -> np.random.Generator:
        """Seeded by name, so that a series' draws do not depend on the other series."""
        digest: bytes = hashlib.sha256(repr((self.block.name, *names)).encode()).digest()
        return np.random.default_rng([seed or 0, *digest])

    def _path(self, group: int, times: Array, rng: np.random.Generator) -> Array:
        """Departures from the mean at sorted new times, each given the earlier ones."""
        ends = self._known.steps[:-1, 0].searchsorted([group, group + 1])
        old, order = self._known.steps[slice(*ends), 1], len(self.block.phi)
        merged, path = np.union1d(old, times), np.empty((len(times), len(self.draws)))
        back = np.r_[0, reach(0 * merged, merged, order)]
        ahead = np.r_[reach(0 * old, -old[::-1], order)[::-1], 0]
        places = zip(times, merged.searchsorted(times), old.searchsorted(times), strict=True)
        for at, (time, place, later) in enumerate(places):
            before = merged[place - back[place] : place]
            offsets = np.r_[before, old[later : later + ahead[later]]] - time
            slopes, sd = self._regression(tuple(offsets.tolist()))
            path[at] = sd * rng.standard_normal(len(sd))
            for slope, earlier, other in zip(
                slopes.T, times.searchsorted(before), before, strict=False
            ):
                if times[earlier] == other:
                    path[at] += slope * path[earlier]
        return path

    def draw_paths(self, rows: Rows, seed: int | None) -> None:
        """For all new times at once, so that rows which are evaluated apart are on one path."""
        steps = self._feature.evaluate(rows)
        new = ~self._known.around(steps)[2]
        if not 0 < new.sum() * len(self.draws) <= _MOST_PATH_ENTRIES:
            return
        steps, names = steps[new], self._names(rows.take(new))
        paths, index = np.empty((len(steps), len(self.draws))), {}
        for _, own in runs(np.unique([label for label, _ in names], return_inverse=True)[1]):
            times, place = np.unique(steps[own, 1], return_inverse=True)
            rng = self._rng(seed, names[own[0]][0])
            paths[own] = self._path(int(steps[own[0], 0]), times, rng)[place]
            index.update({names[at]: int(at) for at in own})
        self._paths = index, paths

    def _departures(self, rows: Rows, sd: Array, rng: np.random.Generator) -> Array:
        drawn = sd * rng.standard_normal(sd.shape)
        if self._paths:
            index, paths = self._paths
            places = np.array([index.get(name, -1) for name in self._names(rows)], dtype=int)
            drawn[places >= 0] = paths[places[places >= 0]]
        return drawn


class LatentSeries(_SeriesPart[LatentAr]):
    """Its weight at a training time, and a draw given the weights at any other."""

    @cached_property
    def _known(self) -> Neighbours:
        return Neighbours(self.block.steps, len(self.block.phi))

    @property
    def exchangeable(self) -> list[Feature]:
        return [self._feature]

    def columns(self, rows: Rows) -> sparse.csc_array:
        sites = self.block.sites(self._features(rows))
        return by_level(sites, np.ones((len(rows), 1)))

    def variance(self, rows: Rows) -> Array:
        return np.tile((self.values[self.block.sd] * self._regression(())[1]) ** 2, (len(rows), 1))

    def check(self, rows: Rows) -> None:
        group = self._feature.group
        if self.seed is None and group and (group.evaluate(rows) < 0).any():
            raise group.unseen(
                rows,
                'In predict, new_levels="sample" draws new series from their prior, and '
                f"exclude={[self.block.name]} leaves the term out.",
            )
        self.draw_paths(rows, self.seed)

    def at(self, rows: Rows) -> Array:
        steps, part = self._feature.evaluate(rows), np.empty((len(rows), len(self.draws)))
        first, counts, seen = self._known.around(steps)
        part[seen] = self.weights[:, (first + counts)[seen]].T
        if not seen.all():
            mean, sd = self._expected(steps[~seen], lambda places: self.weights[:, places].T)
            new = rows.take(~seen)
            drawn = self._departures(new, sd, self._rng(self.seed, *self._names(new)))
            part[~seen] = mean + self.values[self.block.sd] * drawn
        return part


class ResidualSeries(_SeriesPart[ResidualAr]):
    """What the training rows' residuals foretell of a row's: one step ahead at a training time.

    `others` gives the rest of the model at the same draws. The `Latent` that holds this sets it.
    """

    others: Callable[[Rows], dict[str, Array]]

    @cached_property
    def _training(self) -> tuple[Rows, Neighbours]:
        """In the order of their steps. A draw from the prior has seen none."""
        fitted = self.fitted
        if ResidualSeries not in fitted.memo:
            rows = fitted.source.rows
            steps = self._feature.evaluate(rows)
            order = codes_of(steps).argsort()[: 0 if fitted.posterior.settings.prior_only else None]
            fitted.memo[ResidualSeries] = (
                rows.take(order),
                Neighbours(steps[order], len(self.block.phi)),
            )
        return fitted.memo[ResidualSeries]

    @property
    def _known(self) -> Neighbours:
        return self._training[1]

    def check(self, rows: Rows) -> None:
        self._feature.evaluate(rows)

    def _residuals(self, places: Array, among: Rows | None = None) -> Array:
        design, rows = self.fitted.design, (among or self._training[0]).take(places)
        y, mean = design.outcome.evaluate(rows).values, self.others(rows)[self.block.predictor]
        return (y - mean).T / design.predictors[0].scale.unit

    def at(self, rows: Rows) -> Array:
        return self._expected(self._feature.evaluate(rows), self._residuals)[0]

    def given_earlier(self, rows: Rows) -> Callable[[slice], tuple[Array, Array]]:
        """For a span of rows that have their response: `at` and `sd`, both as rows × draws.

        Each is given the earlier rows, of these and of training. At a time that both have, these
        count; but not where they differ among themselves, as alternatives do.
        """
        steps, (training, known) = self._feature.evaluate(rows), self._training
        if (group := self._feature.group) and (unseen := steps[:, 0] < 0).any():
            own = np.unique(group.labels_at(rows.take(unseen)), return_inverse=True)[1]
            steps[unseen, 0] = len(group.levels) + own
        codes, y = codes_of(steps), self.fitted.design.outcome.evaluate(rows).values
        _, first, place = np.unique(codes, return_index=True, return_inverse=True)
        told = first[np.bincount(place, y != y[first][place]) == 0]
        every = np.vstack([steps[told], known.steps[:-1]])
        order = np.unique(codes_of(every), return_index=True)[1]
        among, new = Neighbours(every[order], len(self.block.phi)), order < len(told)

        def residuals(places: Array) -> Array:
            found, mine, at = np.empty((len(places), len(self.draws))), new[places], order[places]
            found[mine] = self._residuals(told[at[mine]], rows)
            found[~mine] = self._residuals(at[~mine] - len(told), training)
            return found

        return lambda span: self._expected(steps[span], residuals, among)

    def sd(self, rows: Rows) -> Array:
        """Draws × rows: of a residual about `at`, over that of an innovation."""
        return self._expected(self._feature.evaluate(rows), None)[1].T

    def noise(self, rows: Rows, rng: np.random.Generator) -> Array:
        """Draws × rows about `at`, in the same unit. At new times they are on the drawn paths."""
        return self._departures(rows, self.sd(rows).T, rng).T
