"""How often the residual check complains of a correct model, in each family.

python -m benchmarks.false_alarms [--replications 15] [--only FAMILY ...]
"""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, gamma

import gpformula as gpf
from gpformula.families import FAMILIES

TRIALS, MOST_RATE = 10, 0.01
ROWS = (50, 150, 500)


def _beta(rng, eta):
    return rng.beta(15 * expit(eta), 15 * expit(-eta))


def _poisson(rng, eta):
    return rng.poisson(np.exp(1 + eta))


def _gamma(rng, eta):
    return rng.gamma(4, np.exp(1 + eta) / 4)


def _negbinomial(rng, eta):
    return rng.poisson(_gamma(rng, eta))


def _lognormal(rng, eta):
    return rng.lognormal(eta, 0.6)


def _with_zeros(respond):
    return lambda rng, eta: respond(rng, eta) * (rng.random(len(eta)) > 0.25)


def _hurdle(respond):
    def positive(rng, eta):
        y = respond(rng, eta)
        while (zero := y == 0).any():
            y[zero] = respond(rng, eta[zero])
        return y

    return _with_zeros(positive)


def _tweedie(rng, eta):
    root = np.exp((1 + eta) / 2)  # with phi 1 and power 1.5
    return rng.gamma(rng.poisson(2 * root), root / 2)


def _zero_beta_or_one(which, rng, eta):
    return np.choose(which, [0, _beta(rng, eta), 1])


RESPONSES = {
    "gaussian": lambda rng, eta: rng.normal(eta, 0.4),
    "student": lambda rng, eta: eta + 0.4 * rng.standard_t(3, len(eta)),
    "asym_laplace": lambda rng, eta: rng.laplace(eta, 0.4),
    "skew_normal": lambda rng, eta: stats.skewnorm.rvs(4, eta, 0.6, random_state=rng),
    "sinh_arcsinh": lambda rng, eta: (
        eta + 0.4 * np.sinh(np.arcsinh(rng.normal(0 * eta)) / 0.8 + 0.5)
    ),
    "box_cox_normal": lambda rng, eta: np.exp(eta) * rng.normal(1, 0.15, len(eta)) ** 2,
    "box_cox_t": lambda rng, eta: np.exp(eta) * (1 + 0.1 * rng.standard_t(6, len(eta))) ** 2,
    "lognormal": _lognormal,
    "gamma": _gamma,
    "weibull": lambda rng, eta: rng.weibull(2, len(eta)) * np.exp(eta) / gamma(1.5),
    "beta": _beta,
    "bernoulli": lambda rng, eta: rng.binomial(1, expit(eta - 1.5)),
    "binomial": lambda rng, eta: rng.binomial(TRIALS, expit(eta)),
    "beta_binomial": lambda rng, eta: rng.binomial(TRIALS, _beta(rng, eta)),
    "poisson": _poisson,
    "negbinomial": _negbinomial,
    "zero_inflated_poisson": _with_zeros(_poisson),
    "zero_inflated_negbinomial": _with_zeros(_negbinomial),
    "hurdle_poisson": _hurdle(_poisson),
    "hurdle_negbinomial": _hurdle(_negbinomial),
    "hurdle_gamma": _hurdle(_gamma),
    "hurdle_lognormal": _hurdle(_lognormal),
    "zero_one_inflated_beta": lambda rng, eta: _zero_beta_or_one(
        rng.choice(3, len(eta), p=[0.1, 0.8, 0.1]), rng, eta
    ),
    "ordered_beta": lambda rng, eta: _zero_beta_or_one(
        np.digitize(rng.logistic(eta), [-2, 2]), rng, eta
    ),
    "tweedie": _tweedie,
    "cumulative": lambda rng, eta: np.digitize(rng.logistic(eta), [-1, 1]),
    "categorical": lambda rng, eta: rng.gumbel(np.outer(eta, [0, 1, -1])).argmax(axis=1),
}
#: Each right side, with the columns of each of its GPs.
DESIGNS = {
    "gp(x)": [["x"]],
    "gp(day)": [["day"]],
    "gp(dose) + gp(income)": [["dose"], ["income"]],
    "gp(x, by=g)": [["x", "level"]],
    "gp(x, day)": [["x", "day"]],
}


def simulate(rng, family, design, n):
    """Exact GPs, with a length-scale of one or two sd of each input."""
    table = pd.DataFrame(
        {
            "x": rng.uniform(size=n),
            "day": np.arange(n),
            "dose": rng.integers(0, 8, n),
            "income": rng.lognormal(0, 0.7, n),
            "g": np.resize(list("abc"), n),
        }
    )
    scaled = table.drop(columns="g").apply(lambda x: x / x.std())
    scaled["level"] = 100 * (np.arange(n) % 3)
    eta = np.zeros(n)
    for columns in DESIGNS[design]:
        points = scaled[columns].to_numpy() / len(columns)
        correlation = np.exp(-0.5 * ((points[:, None] - points) ** 2).sum(axis=2))
        eta += 0.7 * np.linalg.cholesky(correlation + 1e-9 * np.eye(n)) @ rng.normal(size=n)
    return table.assign(y=RESPONSES[family](rng, eta))


def alarm(family, replication):
    rng = np.random.default_rng([replication, *family.encode()])
    design = list(DESIGNS)[replication % len(DESIGNS)]
    table = simulate(rng, family, design, ROWS[replication % len(ROWS)])
    left = f"y | trials({TRIALS})" if family in ("binomial", "beta_binomial") else "y"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gpf.ModelWarning)  # the check needs only one good draw
        fit = gpf.fit(
            f"{left} ~ {design}", table, family, chains=2, draws=25, seed=1, progress=False
        )
    return not fit.diagnostics().residuals["ok"].all()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=len(DESIGNS) * len(ROWS))
    parser.add_argument("--only", nargs="+", choices=list(FAMILIES), default=list(FAMILIES))
    options = parser.parse_args()
    print("| Family | Fits | False alarms |\n| --- | --- | --- |")
    alarms, fits = 0, options.replications * len(options.only)
    for family in options.only:
        alarms += (own := sum(alarm(family, each) for each in range(options.replications)))
        print(f"| {family} | {options.replications} | {own} |", flush=True)
    bound = stats.binomtest(alarms, fits, alternative="less").proportion_ci().high
    print(f"\n{alarms} in {fits}: with 95% confidence, the rate is below {bound:.2%}.")
    return alarms > MOST_RATE * fits


if __name__ == "__main__":
    sys.exit(main())
