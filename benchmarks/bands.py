"""How often a band holds the whole of a true curve that was drawn from the model's prior.

python -m benchmarks.bands [--replications 200] [--only FAMILY ...]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import gpformula as gpf

ROWS, SIGMA = 120, 0.4
GRID = np.linspace(0, 1, 41)
#: Each family's inverse link, and its responses about a mean.
FAMILIES = {
    "gaussian": (np.positive, lambda rng, mean: rng.normal(mean, SIGMA)),
    "poisson": (np.exp, lambda rng, mean: rng.poisson(mean)),
    "bernoulli": (expit, lambda rng, mean: rng.binomial(1, mean)),
}
PRIORS = {"Intercept": "normal(0, 0.5)", "sdgp": "constant(1)", "lscale": "lognormal(-1.5, 0.3)"}


def true_curves(rng, waves=2000):
    """Two exact GPs with one intercept, as sums of many cosines, so that any point has a value."""
    level, lscale = rng.normal(0, 0.5), rng.lognormal(-1.5, 0.3)
    frequency, weight = rng.normal(size=(2, 2, waves))
    phase = rng.uniform(0, 2 * np.pi, (2, waves))

    def at(x, g):
        angles = np.multiply.outer(x, frequency[g] / lscale) + phase[g]
        return level + np.cos(angles) @ weight[g] * np.sqrt(2 / waves)

    return at


def holds(family, replication):
    """By answer and band, whether the truth is inside at every point."""
    rng, (inverse, respond) = (
        np.random.default_rng([replication, *family.encode()]),
        FAMILIES[family],
    )
    curve, x = true_curves(rng), np.linspace(0, 1, ROWS // 2)
    means = np.concatenate([inverse(curve(x, g)) for g in (0, 1)])
    table = {"x": np.tile(x, 2), "g": np.repeat(["a", "b"], len(x)), "y": respond(rng, means)}
    priors = PRIORS | ({"sigma": f"constant({SIGMA})"} if family == "gaussian" else {})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gpf.ModelWarning)  # every fit counts
        formula = "y ~ gp(x, by=g, k=40, c=3)"
        fit = gpf.fit(formula, table, family, priors=priors, cores=1, seed=1, progress=False)
    a, b = (inverse(curve(GRID, g)) for g in (0, 1))
    slope = (inverse(curve(GRID + 1e-6, 0)) - inverse(curve(GRID - 1e-6, 0))) / 2e-6
    found = {}
    for band in ("pointwise", "simultaneous"):
        options = {"conditions": {"x": GRID}, "band": band}
        for name, truth, effects in (
            ("Curve", a, fit.conditional_effects("x", **options)),
            ("Slope", slope, fit.slopes("x", **options)),
            ("Difference", b - a, fit.contrasts("g", "x", **options)),
        ):
            found[name, band] = (
                (effects.data.lower <= truth) & (truth <= effects.data.upper)
            ).all()
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--only", nargs="+", choices=list(FAMILIES), default=list(FAMILIES))
    options = parser.parse_args()
    count = options.replications
    print("| Family | Curve | Slope | Difference |\n| --- | --- | --- | --- |")
    for family in options.only:
        shares = pd.DataFrame([holds(family, each) for each in range(count)]).mean()
        cells = (
            f"{shares[name, 'simultaneous']:.1%} ({shares[name, 'pointwise']:.0%})"
            for name in ("Curve", "Slope", "Difference")
        )
        print(f"| {family} | {' | '.join(cells)} |", flush=True)
    print(
        f"\nPointwise bands in brackets. The standard error is {(0.95 * 0.05 / count) ** 0.5:.1%}."
    )


if __name__ == "__main__":
    main()
