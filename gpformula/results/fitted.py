"""What every result is computed from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Rows, Source, Weightless, tables_of
from gpformula.design import Design
from gpformula.errors import DataError
from gpformula.samplers.posterior import Posterior
from gpformula.sizing.basis import BasisCheck

# Enough rows to see a structure of 1% of the noise, and few enough to cost a tenth of a second.
_MOST_SAMPLED = 40_000


@dataclass(frozen=True, eq=False)
class Fitted:
    """`verdicts` has one entry per site of the design, or none for draws from the prior.

    `format_1` marks a fit saved in that format, which answers as it did: every basis keeps its
    boundary, and structure in the residuals is a note and not a problem.
    """

    design: Design
    source: Source
    posterior: Posterior
    verdicts: tuple[BasisCheck, ...] = ()
    format_1: bool = False

    @cached_property
    def by_table(self) -> tuple["Fitted", ...]:
        """Each imputed table with its own draws; none if the draws are not pooled."""
        pairs = zip(tables_of(self.source), self.posterior.by_table, strict=False)
        return tuple(replace(self, source=rows, posterior=draws) for rows, draws in pairs)

    @cached_property
    def reported(self) -> dict[str, Array]:
        """The draws of every labelled parameter, in the data's units."""
        return self.design.report(self.posterior.values, self.posterior.weights)

    @cached_property
    def scalars(self) -> dict[str, Array]:
        """The family's scalar parameters by name, as draws × 1, for uncentred predictors."""
        hypers = self.design.space.by_name
        return {name: self.reported[hypers[name].label][:, None] for name in self.design.scalars}

    @cached_property
    def typical(self) -> dict[str, Array]:
        """Each hyperparameter's median, in internal units."""
        return {name: np.median(draws, axis=0) for name, draws in self.posterior.values.items()}

    @cached_property
    def typical_draw(self) -> Array:
        """The position, as an array of one, of the draw nearest to `typical` by its ranks."""
        count, distance = self.posterior.count, np.zeros(self.posterior.count)
        for hyper in self.design.space.hypers:
            if np.ptp(draws := self.posterior.values[hyper.name]):
                distance[np.argsort(draws)] += (np.arange(count) - count / 2) ** 2
        return np.array([distance.argmin()])

    @cached_property
    def sampled_rows(self) -> Rows:
        """The training rows at hand, or a fixed random sample if they are many."""
        rows = self.source.rows
        if len(rows) <= _MOST_SAMPLED:
            return rows
        return rows.take(np.sort(np.random.default_rng(0).choice(len(rows), _MOST_SAMPLED, False)))

    @cached_property
    def memo(self) -> dict[Any, Any]:
        """What later stages derive from this fit at some cost, and keep for as long as it lives."""
        return {}

    @property
    def weightless(self) -> Weightless | None:
        """The training rows of weight 0, which are not among those of `source`."""
        return getattr(self.source, "weightless", None)

    def training_rows(self, purpose: str) -> Rows:
        """All of them; `source.rows` is only a sample if they came from Dask."""
        if not self.source.in_memory:
            raise DataError(
                f"{purpose} needs the training rows, and this model was fitted to a Dask "
                "DataFrame, whose rows it does not hold. Pass the rows that you want as `new`, "
                "or fit to data.compute()."
            )
        return self.source.rows
