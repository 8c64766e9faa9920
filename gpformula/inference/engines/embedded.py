"""The default back end: Stan inside this process, through stanli."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import numpy as np

from gpformula.arrays import Array
from gpformula.errors import SamplingError
from gpformula.inference.engines import common
from gpformula.inference.engines.base import Chains, Run

_listener = threading.local()
_routing = threading.Lock()


class StanliEngine:
    """Runs each chain in a native thread of this process. Needs no C++ compiler."""

    def check(self) -> None:
        import_stanli()

    def sample(self, run: Run, advance: Callable[[int], object] | None) -> Chains:
        stanli = import_stanli()
        model = _load(stanli, run)
        inits = [_start(model, run, chain) for chain in range(len(run.inits))]
        with _progress_to(stanli, advance):
            try:
                fit = model.sample(
                    chains=len(inits),
                    parallel_chains=min(run.cores, len(inits)),
                    seed=run.seed,
                    warmup=run.warmup,
                    samples=run.draws,
                    delta=run.target_accept,
                    max_depth=run.max_treedepth,
                    inits=inits,
                    metric=common.metric_name(run),
                    inv_metric=run.inv_metric,
                    step_size=run.step_size,
                    adapt_engaged=run.warmup > 0,
                    refresh=0 if advance is None else common.refresh_interval(run),
                )
            except (RuntimeError, ValueError) as error:
                raise common.failed_chain(error) from None
        stats = {
            name: fit[column].reshape(len(inits), -1).astype(common.STAT_TYPES.get(name, float))
            for name, column in common.STAT_COLUMNS.items()
        }
        # A variable of size zero has no column. The others are copies, so the rest is freed.
        empty = np.empty((len(inits), run.draws, 0))
        variables = {name: np.array(fit.draws(name)) if name in fit else empty for name in run.keep}
        return Chains(variables, stats)


def import_stanli() -> ModuleType:
    try:
        import stanli
    except (ImportError, OSError) as error:
        raise SamplingError(
            f"The default back end, stanli, cannot be loaded here ({error}). Reinstall it with "
            '`pip install --force-reinstall stanli`, or use backend="cmdstan".'
        ) from error
    return stanli


def _load(stanli: ModuleType, run: Run) -> Any:
    try:
        return stanli.Model(stan_code=run.code, data=dict(run.data), seed=run.seed)
    except RuntimeError as error:
        raise SamplingError(f"Stan could not load the program with its data: {error}") from None


def _start(model: Any, run: Run, chain: int) -> Array:
    """A chain's initial point on the unconstrained scale."""
    try:
        return model.unconstrain(dict(run.inits[chain]))
    except ValueError as error:
        raise common.bad_start(chain + 1, error) from None


@contextmanager
def _progress_to(stanli: Any, advance: Callable[[int], object] | None) -> Iterator[None]:
    """Send what stanli would print from this thread to `advance` instead."""
    if advance is None:
        yield
        return
    with _routing:
        if not isinstance(stanli._print_sample_progress, _Routed):
            stanli._print_sample_progress = _Routed(stanli._print_sample_progress, True)
            stanli._print_sample_reports = _Routed(stanli._print_sample_reports, False)
    _listener.tally = common.Tally(advance)
    try:
        yield
    finally:
        _listener.tally = None


class _Routed:
    def __init__(self, original: Callable[..., None], counts: bool) -> None:
        self._original, self._counts = original, counts

    def __call__(self, *args: Any) -> None:
        tally = getattr(_listener, "tally", None)
        if tally is None:
            self._original(*args)
        elif self._counts:
            tally.reach(*args[:2])
