"""Draws of the hyperparameters and the weights, and the record of how they were made."""

from dataclasses import dataclass, field, replace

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
        return replace(self, values=values, weights=self.weights[draws], settings=settings)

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
