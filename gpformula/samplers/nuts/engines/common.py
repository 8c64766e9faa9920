"""What the two back ends share: settings, progress counts and the wording of failures."""

import re
from collections.abc import Callable

import numpy as np

from gpformula.arrays import Array
from gpformula.errors import SamplingError
from gpformula.samplers.nuts.engines.base import Run

# The keys of `Chains.stats`, with Stan's column and the type of each.
_STATS: dict[str, tuple[str, type]] = {
    "lp": ("lp__", float),
    "acceptance_rate": ("accept_stat__", float),
    "step_size": ("stepsize__", float),
    "tree_depth": ("treedepth__", int),
    "n_steps": ("n_leapfrog__", int),
    "diverging": ("divergent__", bool),
    "energy": ("energy__", float),
}
STAT_COLUMNS = tuple(column for column, _ in _STATS.values())

# What Stan says when a chain fails, and what that most likely means. The first match counts.
_CAUSES = {
    "improper": "the priors and the data leave a parameter unbounded; use more informative priors",
    "small step size": "the posterior is not continuous, or is far too narrow; check the priors",
    "overflow": "a parameter drifted to an extreme value; use more informative priors",
    "Euclidean metric": "the curvature that the chains start from is unusable; check the priors",
    "bad_alloc|killed": "the machine ran out of memory; use a smaller `k`, or fewer `cores`",
    "initializ|starting value": (
        "the model cannot be evaluated at the initial point: a prior rules out the values that "
        "the data point to, or the data hold extreme values"
    ),
}


class Tally:
    """Turns each chain's latest iteration number into calls of `advance`."""

    def __init__(self, advance: Callable[[int], object] | None, chains: int) -> None:
        self._advance = advance
        self._done = dict.fromkeys(range(1, chains + 1), 0)

    def reach(self, chain: int, iteration: int) -> None:
        gained = iteration - self._done.get(chain, iteration)
        if self._advance is not None and gained > 0:
            self._done[chain] = iteration
            self._advance(gained)


def refresh_interval(run: Run) -> int:
    """Iterations between a chain's progress reports."""
    return min(max(1, (run.warmup + run.draws) // 200), 100)


def stan_seed(run: Run) -> int:
    return int(run.seed) % 2**32


def stan_metric(run: Run) -> tuple[str, Array]:
    """Stan's name for the run's kind of metric, and the inverse metric."""
    values = np.asarray(run.inv_metric, dtype=float)
    if values.ndim == 1:
        return "diag_e", values
    # Stan refuses the slight asymmetry that inverting a matrix leaves.
    return "dense_e", (values + values.T) / 2


def sampler_stats(column: Callable[[str], Array]) -> dict[str, Array]:
    """`Chains.stats`, given a way to look up one of Stan's columns as chains × draws."""
    return {name: column(stan).astype(kind) for name, (stan, kind) in _STATS.items()}


def no_values(run: Run) -> Array:
    """The draws of a variable of size zero, for which Stan writes no column."""
    return np.empty((len(run.inits), run.draws, 0))


def chain_failure(said: str, chain: int | None = None) -> SamplingError:
    """The error for a chain (counted from 1) that could not start or finish."""
    subject = "Sampling" if chain is None else f"Chain {chain}"
    causes = (cause for sign, cause in _CAUSES.items() if re.search(sign, said, re.IGNORECASE))
    cause = next(causes, None)
    likely = f" Most likely {cause}." if cause else ""
    return SamplingError(f"{subject} failed.{likely} Stan said: {said}")
