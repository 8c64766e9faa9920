"""From a Run to CmdStan's files and arguments, and from its output to Chains."""

import tempfile
from collections.abc import Callable, Collection, Sequence
from pathlib import Path

import numpy as np
import platformdirs
import stanio

from gpformula.arrays import Array
from gpformula.errors import SamplingError
from gpformula.samplers.nuts.engines import common
from gpformula.samplers.nuts.engines.base import LEAST_ADAPTIVE_WARMUP, Chains, Run
from gpformula.samplers.nuts.engines.cmdstan.cache import compiled
from gpformula.samplers.nuts.engines.cmdstan.installation import find_cmdstan
from gpformula.samplers.nuts.engines.cmdstan.processes import run_chains


class CmdStanEngine:
    """Compiles the program with CmdStan, into `cache`, and runs each chain as a process."""

    def __init__(self, cache: Path | None = None) -> None:
        self.cache = cache or platformdirs.user_cache_path("gpformula", appauthor=False) / "cmdstan"

    def check(self) -> None:
        find_cmdstan()

    def sample(self, run: Run, advance: Callable[[int], object] | None) -> Chains:
        cmdstan = find_cmdstan()
        chains = range(1, len(run.inits) + 1)
        try:
            program = compiled(run.code, cmdstan, self.cache.absolute())
            with tempfile.TemporaryDirectory(prefix="gpformula-") as name:
                folder = Path(name)
                _write_inputs(run, folder)
                commands = [[str(program), *_arguments(run, chain)] for chain in chains]
                tally = common.Tally(advance, len(chains))
                run_chains(commands, folder, cmdstan.environment(), run.cores, tally)
                return _read_outputs(run, [folder / f"draws{chain}.csv" for chain in chains])
        except OSError as error:
            raise SamplingError(
                f"CmdStan could not be run: {error}. It needs to write to the temporary folder, "
                f"and to write and run programs in {self.cache}."
            ) from error


def _write_inputs(run: Run, folder: Path) -> None:
    write = stanio.write_stan_json
    write(str(folder / "data.json"), run.data)
    write(str(folder / "metric.json"), {"inv_metric": common.stan_metric(run)[1]})
    for chain, init in enumerate(run.inits, start=1):
        write(str(folder / f"init{chain}.json"), init)


def _arguments(run: Run, chain: int) -> list[str]:
    # Up to 2.39, a short warm-up keeps the metric only because Stan forgets to restart its windows.
    # With no window at all, it is kept whether or not a later release mends that.
    short = run.warmup < LEAST_ADAPTIVE_WARMUP
    windows = f"init_buffer=0 window=0 term_buffer={run.warmup}" if short else ""
    # Seventeen significant digits give back every double exactly.
    return f"""
        id={chain} random seed={common.stan_seed(run)} data file=data.json init=init{chain}.json
        output file=draws{chain}.csv refresh={common.refresh_interval(run)} sig_figs=17
        method=sample num_samples={run.draws} num_warmup={run.warmup}
        algorithm=hmc engine=nuts max_depth={run.max_treedepth} stepsize={run.step_size}
        metric={common.stan_metric(run)[0]} metric_file=metric.json
        adapt engaged={int(run.warmup > 0)} delta={run.target_accept} {windows}
    """.split()


def _read_outputs(run: Run, files: Sequence[Path]) -> Chains:
    # One file at a time, so that the variables that are not kept are never all in memory.
    chains = [_read_csv(file, {*run.keep, *common.STAT_COLUMNS}, run.draws) for file in files]

    def stacked(name: str) -> Array:
        if name not in chains[0]:
            return common.no_values(run)
        return np.ascontiguousarray(np.stack([chain[name] for chain in chains]))

    return Chains({name: stacked(name) for name in run.keep}, common.sampler_stats(stacked))


def _read_csv(file: Path, wanted: Collection[str], draws: int) -> dict[str, Array]:
    """One chain's wanted variables, each draws × its shape."""
    try:
        header, table = stanio.read_csv(str(file))
        table = table.reshape(draws, header.count(",") + 1)
    except ValueError:
        raise SamplingError(
            f"CmdStan's output is incomplete. Most likely the disk of {file.parent} is full."
        ) from None
    variables = stanio.parse_header(header)
    return {
        name: variables[name].extract_reshape(table).copy() for name in variables.keys() & wanted
    }
