"""One effect of a question: its terms, its grid, and draws on that grid."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpformula.arrays import Array
from gpformula.errors import Error, listing
from gpformula.families import Response
from gpformula.results.draws import Draws
from gpformula.results.effects.dimensions import Spread
from gpformula.results.effects.grid import build_grid
from gpformula.results.effects.group_means import MeanOverGroups
from gpformula.results.effects.observed import observed
from gpformula.results.effects.question import Question
from gpformula.results.effects.scope import averaged_over, left_out
from gpformula.results.effects.spacing import isotropic
from gpformula.results.panel import DataPoints, Panel, abridged
from gpformula.results.prediction.kinds import Rng
from gpformula.results.terms import columns_read


def _is_per_trial(question: Question) -> bool:
    """A quantile is not, and nor is the mean of a truncated count."""
    return not (question.kind.of_spread or "trunc" in question.design.likelihood.additions)


def _with_trials(
    question: Question, given: Mapping[str, Sequence[Any]]
) -> Mapping[str, Sequence[Any]]:
    """Where nothing is known per trial, the trials are those of the median row."""
    trials, rows = question.kind.outcome.parts.get("trials"), question.covariates.random_rows
    if trials is None or _is_per_trial(question):
        return given
    row = np.argsort(trials.evaluate(rows))[len(rows) // 2]
    return {**{name: [rows.numbers[name][row]] for name in trials.numbers}, **given}


class Scenario:
    """One effect's terms and grid. `axes` and `others` are as in `Spread.dimensions`."""

    def __init__(
        self,
        question: Question,
        axes: Sequence[str],
        others: Sequence[str] = (),
        given: Mapping[str, Sequence[Any]] | None = None,
    ) -> None:
        self.question, self.kind, covariates = question, question.kind, question.covariates
        given = _with_trials(question, question.given if given is None else given)
        asked = [*axes, *others, *given]
        question.refuse_grouped([*axes, *others])
        self._averaged = averaged_over(covariates, question.terms, asked)
        self.left_out = left_out(covariates, question.terms, [*asked, *self._averaged])
        summed = [term for term in question.terms if term.name not in self.left_out]
        self.estimand = question.estimand.keeping(summed)
        if self._averaged:
            latent = MeanOverGroups(covariates, summed, self._averaged)
            self.estimand = replace(self.estimand, latent=latent)
        terms = self.estimand.terms
        self.spread = Spread(covariates, terms, given)
        rest = [name for name in given if name not in (*axes, *others)]
        several = [name for name in rest if len(given[name]) > 1]
        self._fixed = [self.spread.discrete(name) for name in rest if name not in several]
        self._parts = dict(self.kind.outcome.parts)
        trials = self._parts.get("trials")
        self._one_trial = (
            trials is not None
            and not given.keys() & set(trials.numbers)
            and _is_per_trial(question)
        )
        if self._one_trial:
            del self._parts["trials"]
        extra = [name for part in self._parts.values() for name in part.numbers]
        dimensions = self.spread.dimensions(axes, [*others, *several])
        self._apart = tuple(range(len(axes) + 1, len(axes) + len(others)))
        grid = build_grid(covariates, terms, dimensions, self._fixed, extra)
        shown = {name: x for name, x in grid.shown.items() if name not in self._averaged}
        self.grid = replace(grid, shown=shown)
        self.estimand.check(self.grid.rows)
        self.response = self._response()

    def _response(self) -> Response:
        design, rows = self.question.design, self.grid.rows
        known = design.outcome.only(*self._parts).checked(rows, design.likelihood)
        return Response(None, np.ones(len(rows)), se=known.se) if self._one_trial else known

    def require(self, name: str) -> None:
        """Refuses a column that acts only through terms that were left out."""
        if name in columns_read(self.estimand.terms):
            return
        for term in self.question.terms:
            if name in columns_read([term]):
                raise Error(
                    f"{name} acts only through terms such as {term.name}, which is left out unless "
                    f"{listing(self.left_out[term.name])} is asked for, in by= or conditions=."
                )

    def at(self, which: Array | slice, rng: Rng) -> Array:
        """Draws at the grid's rows `which`."""
        rows, response = self.grid.rows.take(which), self.response.take(which)
        return self.kind.for_table(self.estimand.at(rows, response, rng))

    def _observed_response(self) -> Array | str:
        design = self.question.design
        if design.likelihood.per_class:
            return "the curves are per class"
        if not self.kind.comparable:
            return f"kind={self.kind.name!r} is not on the response's scale"
        seen = design.outcome.evaluate(self.question.covariates.rows)
        if seen.trials is None or self.response.trials is None:
            return seen.values
        if np.ptp(self.response.trials):
            return "the curves differ in their trials"
        return (
            seen.values / np.where(seen.trials > 0, seen.trials, np.nan) * self.response.trials[0]
        )

    def observed(self, reason: str | None = None) -> DataPoints:
        y = reason or self._observed_response()
        return observed(self.question.covariates, self.grid.dimensions, self._fixed, y)

    def panel(self, effect: str, draws: Draws, observed: DataPoints) -> Panel:
        grid, question = self.grid, self.question
        absent = [*question.excluded, *self.left_out]
        notes = (
            *grid.held(),
            *question.notes,
            *[f"Averaged over {abridged(self._averaged)}."] * bool(self._averaged),
            *["Per trial (trials = 1)."] * self._one_trial,
            *[f"Left out: {abridged(absent)}."] * bool(absent),
        )
        return Panel(
            effect,
            self.kind.label,
            grid.dimensions,
            grid.places,
            grid.shown,
            draws,
            question.interval,
            notes,
            observed,
            isotropic=isotropic(self.estimand.terms, grid.dimensions),
            intervals=self.kind.intervals,
            apart=self._apart,
        )
