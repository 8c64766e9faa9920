"""Fit ordinary models at default settings, each in its own process, beside R's mgcv."""

import shutil

from scipy.stats import gmean

from benchmarks.command import Options, parser_for
from benchmarks.everyday import contenders
from benchmarks.everyday.models import MODELS
from benchmarks.markdown import say, show
from benchmarks.speed.isolation import isolated


def main():
    given = vars(parser_for(__doc__, MODELS).parse_args())
    names, options = given.pop("only") or list(MODELS), Options(**given)
    if not (peer := shutil.which("Rscript")):
        say("SKIPPED mgcv, which needs R.")
    rows, phases = [], []
    for name in names:
        if MODELS[name].table == "precipitation":
            say(f"{name}: {options.origin('precipitation')}.")
        run = isolated(contenders.package, options, name)
        seconds, error = contenders.mgcv(options, name) if peer else (None, None)
        row = {"Kind": MODELS[name].kind, "Model": name, "Method": run.name, "Seconds": run.seconds}
        row |= {"mgcv's": seconds, "Ratio": seconds and run.seconds / seconds}
        row |= {"RMSE": f"{run.more['RMSE']:.4g}", "mgcv's RMSE": error and f"{error:.4g}"}
        rows.append(row | {"Least ESS": run.more["ESS"], "Ok": run.ok, "Peak GB": run.gigabytes})
        phases.append(
            {"Model": name} | {k: f"{run.more[k]:.2f}" for k in [*contenders.PHASES, "Draws"]}
        )
        for problem in run.problems:
            say(f"{name}: {problem}")
    show(rows)
    for kind in dict.fromkeys(row["Kind"] for row in rows) if peer else ():
        ratio = gmean([row["Ratio"] for row in rows if row["Kind"] == kind])
        say(f"The {kind} models take {ratio:.1f} times mgcv's time, in geometric mean.")
    if peer:
        pilots = gmean([float(a["Pilot"]) / b["mgcv's"] for a, b in zip(phases, rows, strict=True)])
        say(f"The pilot and sizing take {pilots:.1f} times mgcv's whole fit.")
    show(phases)


if __name__ == "__main__":
    main()
