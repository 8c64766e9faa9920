"""The default back end: Stan inside this process, through stanli."""

import os
import sys
import threading
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

from gpformula.arrays import Array
from gpformula.errors import SamplingError
from gpformula.samplers.nuts.engines import common, stanli_job
from gpformula.samplers.nuts.engines.base import Chains, Run
from gpformula.samplers.nuts.engines.stanli_progress import progress_to

# stanli's compiler is safe to call from any thread, but a process forked while another thread is
# inside it inherits a lock that nobody will release. So a fork waits until loading is over.
_loading = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_loading.acquire, after_in_parent=_loading.release, after_in_child=_loading.release
    )

_this_thread = threading.local()


class StanliEngine:
    """Runs the chains in native threads of this process. Needs no C++ compiler."""

    def check(self) -> None:
        import_stanli()

    def sample(self, run: Run, advance: Callable[[int], object] | None) -> Chains:
        model = _load(run)
        chains = len(run.inits)
        metric, inv_metric = common.stan_metric(run)
        options = {
            "chains": chains,
            "parallel_chains": min(run.cores, chains),
            "seed": common.stan_seed(run),
            "warmup": run.warmup,
            "samples": run.draws,
            "delta": run.target_accept,
            "max_depth": run.max_treedepth,
            "inits": [_start(model, run, chain) for chain in range(chains)],
            "metric": metric,
            "inv_metric": inv_metric,
            "step_size": run.step_size,
            "adapt_engaged": run.warmup > 0,
            "refresh": 0 if advance is None else common.refresh_interval(run),
        }
        try:
            found = _sample(model, run, options, common.Tally(advance, chains))
        except SamplingError:
            raise
        except (RuntimeError, ValueError) as error:
            raise common.chain_failure(str(error)) from None
        variables = {name: found.get(name, common.no_values(run)) for name in run.keep}
        return Chains(variables, common.sampler_stats(found.__getitem__))


def _sample(model: Any, run: Run, options: dict[str, Any], tally: common.Tally) -> dict[str, Array]:
    """Chains that run one at a time do so in the calling thread, which needs an autodiff tape.

    stanli crashes in a thread without one, and offers no way to make one. Such a thread leaves its
    chains to a child process. Failing that, it runs two at once, which get threads of their own.
    """
    names, chains = (*run.keep, *common.STAT_COLUMNS), len(run.inits)
    if options["parallel_chains"] == 1 and not hasattr(_this_thread, "has_tape"):
        if stanli_job.can_start_python():
            return stanli_job.sample_in_child(_program(run), options, names, tally.reach)
        inits = options["inits"] * (2 if chains == 1 else 1)
        options = options | {"inits": inits, "chains": len(inits), "parallel_chains": 2}
    with progress_to(import_stanli(), tally) if options["refresh"] else nullcontext():
        found = stanli_job.sample(model, options, names)
    return found if options["chains"] == chains else {k: x[:1].copy() for k, x in found.items()}


def import_stanli() -> Any:
    try:
        with _loading:
            first = "stanli" not in sys.modules
            import stanli
        if first:  # only the thread that loads the library gets a tape
            _this_thread.has_tape = True
    except (ImportError, OSError) as error:
        raise SamplingError(
            f"The default back end, stanli, cannot be loaded here ({error}). Reinstall it with "
            '`pip install --force-reinstall stanli`, or use backend="cmdstan".'
        ) from error
    return stanli


def _program(run: Run) -> dict[str, Any]:
    return {"stan_code": run.code, "data": dict(run.data), "seed": common.stan_seed(run)}


def _load(run: Run) -> Any:
    stanli = import_stanli()
    try:
        with _loading:
            return stanli.Model(**_program(run))
    except RuntimeError as error:
        if "unsupported" in str(error):
            raise SamplingError(
                "The program uses a part of Stan that the default back end lacks. Write it "
                f'another way, or use backend="cmdstan". Stan said: {error}'
            ) from None
        raise SamplingError(f"Stan could not load the program with its data: {error}") from None


def _start(model: Any, run: Run, chain: int) -> Array:
    """A chain's initial point on the unconstrained scale."""
    try:
        point = model.unconstrain(dict(run.inits[chain]))
        # A run of no iterations tries the point. Otherwise a bad one would be reported only
        # after the other chains had finished.
        model.sample(
            chains=2,  # a lone chain runs in this thread, which may have no autodiff tape
            parallel_chains=2,
            seed=common.stan_seed(run),
            warmup=0,
            samples=0,
            inits=point,
            adapt_engaged=False,
            refresh=0,
        )
    except (RuntimeError, ValueError) as error:
        raise common.chain_failure(str(error).rpartition("chain 1: ")[2], chain + 1) from None
    return point
