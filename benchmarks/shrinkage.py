"""Shrinkage priors on 200 rows and 500 columns, of which five matter, beside NUTS."""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

import gpformula as gpf
from benchmarks.markdown import show

EFFECTS = [2, -1.5, 1, 0.5, -0.25]


def sparse(rows, columns, rng):
    x = rng.normal(size=(rows, columns))
    y = x[:, : len(EFFECTS)] @ EFFECTS + rng.normal(size=rows)
    return pd.DataFrame(x).add_prefix("x").assign(y=y)


def timed(table, prior, **options):
    """The fit, and its seconds on the clock and of the processor."""
    clock, processor = time.perf_counter(), time.process_time()
    fit = gpf.fit("y ~ .", table, priors={"b": prior}, seed=1, progress=False, **options)
    return fit, time.perf_counter() - clock, time.process_time() - processor


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--priors", nargs="+", default=["horseshoe(expected=5)", "r2d2()"])
    parser.add_argument("--cores", type=int)
    parser.add_argument(
        "--nuts-draws",
        type=int,
        default=50,
        help="of one chain, after as many of warm-up; its time is scaled to 4 x (250 + 1,000)",
    )
    options, table = parser.parse_args(), sparse(200, 500, np.random.default_rng(0))
    warnings.simplefilter("ignore", gpf.ModelWarning)
    for prior in options.priors:
        fit, seconds, processor = timed(table, prior, cores=options.cores)
        summary = fit.summary()
        slopes = summary.filter(regex=r"^x\d", axis=0)["estimate"]
        row = {"Prior": prior, "Seconds": seconds, "CPU seconds": processor}
        row |= {"ok": fit.diagnostics().ok, "Least ESS": summary["ess_bulk"].min()}
        row["Error of the slopes"] = np.linalg.norm(slopes - np.r_[EFFECTS, np.zeros(495)])
        if draws := options.nuts_draws:
            short = {"chains": 1, "draws": draws, "warmup": draws, "target_accept": 0.85}
            whole = timed(table, prior, method="nuts", **short)[1] * 5000 / (2 * draws)
            row["NUTS over ours"] = whole / min(fit._fitted.posterior.settings.workers, 4) / seconds
        show([row])


if __name__ == "__main__":
    main()
