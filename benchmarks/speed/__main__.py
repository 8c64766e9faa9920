"""Time the package beside other ways of fitting the same models, each in its own process."""

import os
import platform

from benchmarks.command import parser_for, run_all
from benchmarks.markdown import say
from benchmarks.speed import rivals, scaling

BENCHMARKS = {
    "gaussian": rivals.gaussian,
    "poisson": rivals.poisson,
    "weather": rivals.weather,
    "election": rivals.election,
    "precipitation": rivals.precipitation,
    "rows": scaling.rows,
    "subjects": scaling.subjects,
    "predict": scaling.predict,
    "births": scaling.births,
}

if __name__ == "__main__":
    parser = parser_for(__doc__, BENCHMARKS)
    parser.add_argument(
        "--baseline-draws",
        type=int,
        metavar="N",
        help="draws per chain for the baselines; their warm-up stays, so this understates ESS/s",
    )
    say(
        f"Python {platform.python_version()} on {platform.machine()}, {os.cpu_count()} cores. "
        "ESS is the smallest bulk ESS, and R-hat the largest, among the hyperparameters."
    )
    run_all(parser, BENCHMARKS)
