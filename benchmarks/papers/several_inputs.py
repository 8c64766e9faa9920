"""Riutort-Mayol et al. (2023): accuracy in two and three inputs, and time in up to four."""

import pandas as pd

from benchmarks.baselines.scikit_gp import exact_gp
from benchmarks.markdown import say, show
from benchmarks.papers.common import checks, gp_draw
from benchmarks.problems import Problem, rmse

# The source gives the first three.
LSCALES = (0.1, 0.3, 0.4, 0.4)
FORMULA = "y ~ gp({inputs}, k={k}, c={c})"


def _compare(options, rows, sizes):
    """One simulated set, fitted exactly and on each basis of `sizes`."""
    rng, lscales = options.rng(), LSCALES[: len(sizes[0])]
    x = rng.uniform(-1, 1, (options.size(rows, 60), len(lscales)))
    inputs = [f"x{i + 1}" for i in range(len(lscales))]
    data = pd.DataFrame(x, columns=inputs).assign(y=rng.normal(gp_draw(rng, x, lscales), 0.2))
    regressor, exact_seconds = exact_gp(x, data.y, lscales)
    c = tuple(max(1.2, round(3.2 * each, 2)) for each in lscales)  # the source's rule
    for k in sizes:
        formula = FORMULA.format(inputs=", ".join(inputs), k=k, c=c)
        fit, seconds = Problem(formula, data).fit(options, method="laplace")
        yield {
            "Rows": len(data),
            "k": k,
            "c": c,
            "RMSE to exact GP": rmse(fit.predict().estimate, regressor.predict(x)),
            "Source's": {(22, 11): 0.02, (21, 10, 12): 0.03}.get(k),
            "Exact GP's seconds": exact_seconds,
        } | checks(fit, seconds)


def _report(options, plan):
    say(
        f"`{FORMULA}`, by Laplace, on simulated data with length-scales {LSCALES} and noise 0.2. "
        "The exact GP's hyperparameters are only optimised, from the true length-scales."
    )
    show([row for rows, sizes in plan for row in _compare(options, rows, sizes)])


def accuracy(options):
    _report(options, options.size([(200, [(22, 11)]), (1000, [(21, 10, 12)])], [(200, [(6, 3)])]))


def timing(options):
    per_input = options.size({2: (5, 10, 20), 3: (3, 5, 8), 4: (3, 5)}, {4: (2,)})
    _report(options, [(500, [(k,) * inputs for k in sizes]) for inputs, sizes in per_input.items()])
