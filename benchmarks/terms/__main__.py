"""python -m benchmarks.terms"""

from benchmarks.command import parser_for, run_all
from benchmarks.terms import slopes, splines, warps

BENCHMARKS = {
    "sleepstudy": slopes.sleepstudy,
    "groups": slopes.groups,
    "splines": splines.curves,
    "warps": warps.curves,
}

if __name__ == "__main__":
    run_all(parser_for(__doc__, BENCHMARKS), BENCHMARKS)
