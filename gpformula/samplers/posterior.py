"""Draws of the hyperparameters and the weights, and the record of how they were made."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gpformula.arrays import Array
from gpformula.gaussian.marginal import pick
from gpformula.samplers.settings import Settings

MOST_R_HAT = 1.01
LEAST_ESS_PER_CHAIN = 100
LEAST_IMPORTANCE_ESS = 100


@dataclass(frozen=True)
class Importance:
    pareto_k: float
    ess: float
    points: int
    most_k: float  # the threshold for so many importance ratios

    @property
    def ok(self) -> bool:
        return self.pareto_k < self.most_k and self.ess >= LEAST_IMPORTANCE_ESS


@dataclass(frozen=True, eq=False)
class Posterior:
    """In internal units, with the draws of all chains on the first axis, chain after chain.

    `method` is a sampler's name, or "exact" for independent draws. `stats` is the chains' record,
    and `warmup` and `target_accept` are what it ran with; `settings` are as the user gave them.
    """

    values: dict[str, Array]
    weights: Array
    settings: Settings
    method: str
    strategy: str
    stats: dict[str, Array] = field(default_factory=dict)
    importance: Importance | None = None
    notes: tuple[str, ...] = ()
    warmup: int = 0
    target_accept: float = 0.0
    #: Reasons for distrust that the draws themselves do not show.
    problems: tuple[str, ...] = ()
    #: If the draws are pooled over imputed tables, each one's record, without its draws.
    records: tuple["Posterior", ...] = ()

    @classmethod
    def pooled(cls, tables: Sequence["Posterior"], settings: Settings) -> "Posterior":
        """The chains of each table after those of the one before. `settings` are of one table."""
        first, weighted = tables[0], [each.importance for each in tables if each.importance]
        shared = [name for name in first.stats if all(name in each.stats for each in tables)]
        return replace(
            first,
            values={
                name: np.concatenate([x.values[name] for x in tables]) for name in first.values
            },
            weights=np.concatenate([each.weights for each in tables]),
            settings=replace(settings, chains=settings.chains * len(tables)),
            method=" and ".join(dict.fromkeys(each.method for each in tables)),
            stats={name: np.concatenate([x.stats[name] for x in tables]) for name in shared},
            importance=max(weighted, key=lambda each: each.pareto_k, default=None),
            notes=(),
            problems=(),
            records=tuple(replace(each, values={}, weights=np.empty((0, 0))) for each in tables),
        )

    @cached_property
    def by_table(self) -> tuple["Posterior", ...]:
        """The inverse of `pooled`; none if the draws are of one table."""
        count = self.count // max(len(self.records), 1)
        spans = (slice(start, start + count) for start in range(0, self.count, count))
        return tuple(
            replace(record, values=pick(self.values, span), weights=self.weights[span])
            for record, span in zip(self.records, spans, strict=False)
        )

    @property
    def asked(self) -> Settings:
        """The settings as the user gave them, which for pooled draws are those of one table."""
        return replace(self.settings, chains=self.settings.chains // max(len(self.records), 1))

    @property
    def markov(self) -> bool:
        """Whether the draws are chains, as all are taken to be that do not say otherwise."""
        return self.importance is None and self.method != "exact"

    def after(self, notes: tuple[str, ...]) -> "Posterior":
        """With these notes before its own."""
        return replace(self, notes=notes + self.notes) if notes else self

    @property
    def count(self) -> int:
        return len(self.weights)

    def taken(self, draws: Array) -> "Posterior":
        """Some of the draws, as one chain."""
        values = pick(self.values, draws)
        settings = replace(self.settings, chains=1, draws=len(draws))
        return replace(
            self, values=values, weights=self.weights[draws], settings=settings, records=()
        )

    def followed_by(self, later: "Posterior") -> "Posterior":
        """Every second draw of these chains, and then their continuation, which has the rest."""

        def joined(first: Array, second: Array) -> Array:
            chains = self.settings.chains
            both = self.by_chain(first)[:, 1::2], second.reshape(chains, -1, *first.shape[1:])
            return np.concatenate(both, axis=1).reshape(first.shape)

        values = {name: joined(x, later.values[name]) for name, x in self.values.items()}
        stats = {
            n: self.by_chain(joined(x.ravel(), later.stats[n].ravel()))
            for n, x in self.stats.items()
        }
        return replace(
            later, values=values, weights=joined(self.weights, later.weights), stats=stats
        )

    def by_chain(self, draws: Array) -> Array:
        return draws.reshape(self.settings.chains, self.settings.draws, *draws.shape[1:])
