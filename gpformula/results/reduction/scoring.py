"""Each submodel's leave-one-out score, from the full model's importance weights."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from gpformula.arrays import Array
from gpformula.gaussian.expansion.observations import Observations
from gpformula.results.fitted import Fitted
from gpformula.results.reduction.divergences import Divergence
from gpformula.results.reduction.projection import Projected, Projector, projected_fit
from gpformula.samplers.diagnostics.psis import smooth

#: Draws × rows projected at a time, which bounds the memory.
_BATCH_ENTRIES = 2_000_000
_LEAST_LOG_DENSITY = -1e100


@dataclass(frozen=True, eq=False)
class Scored:
    """A submodel's projected fit, its mean divergence from the full model, and each row's elpd."""

    fitted: Fitted
    kl: float
    pointwise: Array


class Scorer:
    """A draw that has not seen a row projects to one that has not, so one set of weights serves."""

    def __init__(self, fitted: Fitted, observations: Observations, kind: type[Divergence]) -> None:
        self._fitted, self._kind, draws = fitted, kind, np.arange(fitted.posterior.count)
        count = min(len(draws), 1 + len(draws) * observations.count // _BATCH_ENTRIES)
        batches = np.array_split(draws, count)
        self._projectors = [Projector(fitted, observations, kind, each) for each in batches]
        densities = self._project(())[1]
        self._log_weights, self.pareto_k = smooth(-densities)
        self.full = logsumexp(self._log_weights + densities, axis=1)

    def _project(self, dropped: Collection[str]) -> tuple[list[Projected], Array]:
        """Also the log densities, rows × draws."""
        parts, densities = [], []
        for projector in self._projectors:
            found = projector.project(dropped, left_out=True)
            densities.append(projector.divergence.log_density(found.eta, found.spread))
            parts.append(replace(found, eta={}))
        return parts, np.fmax(np.concatenate(densities).T, _LEAST_LOG_DENSITY)

    def score(self, dropped: Collection[str]) -> Scored:
        parts, densities = self._project(dropped)
        kl = float(np.concatenate([each.kl for each in parts]).mean()) if dropped else 0.0
        pointwise = logsumexp(self._log_weights + densities, axis=1)
        return Scored(projected_fit(self._fitted, self._kind, parts), kl, pointwise)
