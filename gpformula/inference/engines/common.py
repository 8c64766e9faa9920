"""What the two back ends share: names, progress counts and the wording of failures."""

import re
from collections.abc import Callable

from gpformula.errors import SamplingError
from gpformula.inference.engines.base import Run

# The keys of `Chains.stats`, and Stan's column for each.
STAT_COLUMNS = {
    "lp": "lp__",
    "acceptance_rate": "accept_stat__",
    "step_size": "stepsize__",
    "tree_depth": "treedepth__",
    "n_steps": "n_leapfrog__",
    "diverging": "divergent__",
    "energy": "energy__",
}
STAT_TYPES = {"tree_depth": int, "n_steps": int, "diverging": bool}


class Tally:
    """Turns each chain's latest iteration number into calls of `advance`."""

    def __init__(self, advance: Callable[[int], object]) -> None:
        self._advance = advance
        self._done: dict[int, int] = {}

    def reach(self, chain: int, iteration: int) -> None:
        gained = iteration - self._done.get(chain, 0)
        if gained > 0:
            self._done[chain] = iteration
            self._advance(gained)


def refresh_interval(run: Run) -> int:
    """Iterations between a chain's progress reports."""
    return max(1, (run.warmup + run.draws) // 200)


def metric_name(run: Run) -> str:
    return "dense_e" if run.inv_metric.ndim == 2 else "diag_e"


def bad_start(chain: int, detail: object) -> SamplingError:
    return SamplingError(
        f"Chain {chain} could not start: the model cannot be evaluated at its initial point. "
        "The likely cause is a prior that rules out the values the data point to, or extreme "
        f"values in the data; check `model.priors`. Stan said: {detail}"
    )


def failed_chain(detail: object) -> SamplingError:
    if re.search("improper|small step size|overflow", str(detail), re.IGNORECASE):
        cause = "the priors and the data leave a parameter unbounded; try more informative priors"
    else:
        cause = "a prior or an extreme value in the data took a parameter out of its range"
    return SamplingError(f"A chain failed. The likely cause is that {cause}. Stan said: {detail}")
