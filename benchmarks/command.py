"""The command line that the speed benchmarks and the papers' studies share."""

import argparse
import sys
import time
import traceback
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.simulated import TABLES


@dataclass(frozen=True)
class Options:
    data: Path | None = None
    quick: bool = False
    seed: int = 1
    baseline_draws: int | None = None
    figures: Path = Path("figures")

    def size(self, full, quick):
        return quick if self.quick else full

    def rng(self):
        return np.random.default_rng(self.seed)

    def _file(self, name):
        if self.data is None or self.data.is_file():
            return self.data
        path = self.data / f"{name}.csv"
        return path if path.is_file() else None

    def table(self, name):
        """The named data, or without its file a simulated table of the same shape."""
        path = self._file(name)
        return pd.read_csv(path) if path else TABLES[name](self.rng())

    def origin(self, name):
        path = self._file(name)
        return path.name if path else f"SIMULATED in the shape of {name}.csv"


def parser_for(description, benchmarks):
    parser = argparse.ArgumentParser(description=description)
    add = parser.add_argument
    add("--data", type=Path, help="a folder of data files, or one file; by default, simulate")
    add("--only", nargs="+", choices=benchmarks, metavar="NAME", help=", ".join(benchmarks))
    add("--quick", action="store_true", help="tiny sizes, to check that everything runs")
    add("--seed", type=int, default=1)
    return parser


def run_all(parser, benchmarks):
    """Call each chosen benchmark with the options. One that fails does not stop the others."""
    given = vars(parser.parse_args())
    names = given.pop("only") or list(benchmarks)
    options = Options(**given)
    if options.data and not options.data.exists():
        parser.error(f"{options.data} does not exist")
    if options.data and options.data.is_file() and len(names) > 1:
        parser.error("one data file serves one benchmark: name it with --only")
    if options.quick:
        print("QUICK RUN at tiny sizes: the figures below mean nothing.\n")
    failed = []
    for name in names:
        print(f"## {name}\n", flush=True)
        start = time.perf_counter()
        try:
            benchmarks[name](options)
        except Exception:
            traceback.print_exc()
            failed.append(name)
        print(f"({name} took {time.perf_counter() - start:.0f} s)\n", flush=True)
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")
