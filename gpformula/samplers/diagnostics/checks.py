"""Whether draws can be trusted, and what to change if not. Every sampler's are checked here."""

from collections.abc import Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Source
from gpformula.design import Design
from gpformula.samplers.diagnostics.convergence import convergence
from gpformula.samplers.posterior import (
    LEAST_ESS_PER_CHAIN,
    LEAST_IMPORTANCE_ESS,
    MOST_R_HAT,
    Importance,
    Posterior,
)

_WATCHED = 8
# With fewer draws to a chain than this, even independent ones often fail the checks. Such a run is
# faulted only for an R-hat that chance does not explain.
_ENOUGH_TO_JUDGE, _PLAINLY_UNMIXED = 5 * LEAST_ESS_PER_CHAIN, 1.1


def _fitted_values(design: Design, source: Source, weights: Array) -> Iterator[Array]:
    """Per predictor, draws at a few rows."""
    rows = source.rows.take(np.unique(np.linspace(0, len(source.rows) - 1, _WATCHED).astype(int)))
    features = design.features(rows)
    for predictor in design.predictors:
        blocks = zip(design.blocks, design.spans, strict=True)
        own = ((block, span) for block, span in blocks if block.predictor == predictor.name)
        parts = (weights[:, span] @ block.basis(features).T for block, span in own)
        yield sum(parts, np.zeros((len(weights), len(rows))))


def _watched(design: Design, source: Source, posterior: Posterior) -> Iterator[tuple[str, Array]]:
    """Draws × columns of what is sampled besides the labels. A few of each stand for all."""
    for at, _ in design.mixed.values():
        weights = posterior.weights[:, design.spans[at]]  # the outliers are what may switch modes
        widest = np.argsort(-weights.std(axis=0))[:_WATCHED]
        yield f"the weights of {design.blocks[at].name}", weights[:, widest]
    if not posterior.strategy.startswith("collapsed"):
        for draws in _fitted_values(design, source, posterior.weights):
            yield "the fitted values", draws


class Convergence(NamedTuple):
    """R-hat and ESS of each thing that is named."""

    names: list[str]
    r_hat: Array
    ess_bulk: Array
    ess_tail: Array

    @property
    def ess(self) -> Array:
        return np.minimum(self.ess_bulk, self.ess_tail)

    @property
    def known(self) -> bool:
        return not np.isnan(self.r_hat + self.ess).any()

    def worst(self) -> dict[str, float]:
        extremes = {"r_hat": np.fmax, "ess_bulk": np.fmin, "ess_tail": np.fmin}
        return {
            key: float(f.reduce(getattr(self, key), initial=np.nan)) for key, f in extremes.items()
        }


# The choice of a sampler and the fit's diagnostics ask about the same draws.
_KNOWN: WeakKeyDictionary[Posterior, Convergence] = WeakKeyDictionary()


def convergence_of(design: Design, source: Source, posterior: Posterior) -> Convergence:
    """Of all that varies in Markov chains."""
    if posterior not in _KNOWN:
        fixed = {row.label for row in design.priors if row.text.startswith("constant")}
        reported = design.report(posterior.values, posterior.weights)
        columns = [(label, draws) for label, draws in reported.items() if label not in fixed]
        for name, draws in _watched(design, source, posterior):
            columns += [(name, each) for each in draws.T if np.ptp(each) > 0]
        draws = np.reshape([each for _, each in columns], (len(columns), posterior.count)).T
        names = [name for name, _ in columns]
        _KNOWN[posterior] = Convergence(names, *convergence(posterior.by_chain(draws)))
    return _KNOWN[posterior]


def shortfall(design: Design, source: Source, posterior: Posterior) -> float:
    """About how many times longer a run must be to pass its checks; at most 1 if it does."""
    if posterior.problems:
        return np.inf
    if not posterior.markov:
        return 0.0 if posterior.importance is None or posterior.importance.ok else np.inf
    found, settings = convergence_of(design, source, posterior), posterior.settings
    r_hat, least = found.worst()["r_hat"], LEAST_ESS_PER_CHAIN * settings.chains
    if settings.draws < _ENOUGH_TO_JUDGE:
        return np.inf if r_hat >= _PLAINLY_UNMIXED and settings.draws >= LEAST_ESS_PER_CHAIN else 0
    if not any(chain_problems(posterior, found)):
        return 0.0
    needed = max((r_hat - 1) / (MOST_R_HAT - 1), least / found.ess.min()) if found.known else np.inf
    return max(float(needed), np.nextafter(1, 2))


def chain_problems(posterior: Posterior, found: Convergence) -> Iterator[str]:
    settings = posterior.settings
    least = LEAST_ESS_PER_CHAIN * settings.chains
    if count := int(np.sum(posterior.stats.get("diverging", 0))):
        higher = 1 - (1 - posterior.target_accept) / 4
        yield (
            f"{count:,} of {settings.total:,} draws ended in a divergence, so the posterior may be "
            f"biased. Set target_accept={higher:.4g}, or narrow the priors of sdgp and lscale."
        )
    if not found.known:
        yield "The chains are too short, or too stuck, to estimate R-hat and ESS. Take more draws."
        return
    if (worst := found.r_hat.max(initial=0)) >= MOST_R_HAT:
        yield (
            f"The chains disagree on {found.names[found.r_hat.argmax()]} (R-hat {worst:.3f}; "
            f"it should be below {MOST_R_HAT}). Raise warmup and draws; if fit.plot() shows "
            "separate modes, choose between them with a prior."
        )
    ess = found.ess
    if ess.min(initial=np.inf) <= least:
        enough = int(np.ceil(1.5 * settings.draws * least / max(ess.min(), 1) / 500) * 500)
        yield (
            f"The effective sample size for {found.names[ess.argmin()]} is {ess.min():.0f}; "
            f"it should be above {least}. Set draws={enough}."
        )


def importance_problems(importance: Importance) -> Iterator[str]:
    if not importance.pareto_k < importance.most_k:
        yield (
            f"Importance sampling is unreliable: Pareto k is {importance.pareto_k:.2f}, and should "
            f'be below {importance.most_k:.2g}. Use method="nuts".'
        )
    if importance.ess < LEAST_IMPORTANCE_ESS:
        yield (
            f"The importance ESS is {importance.ess:.0f}, and should be at least "
            f'{LEAST_IMPORTANCE_ESS}. Take more draws than that, or use method="nuts".'
        )
