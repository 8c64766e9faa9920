"""Every pair of kinds of term that the registry lists, under several likelihoods."""

import warnings
from itertools import permutations

import numpy as np
import pandas as pd

import gpformula as gpf
from gpformula.design.terms.registry import BUILDERS

KINDS = [example for builder in BUILDERS.values() for example in builder.examples]
PAIRS = list(permutations(KINDS, 2))
GROUPS = [f"g{at:02}" for at in range(12)]
_LAGS = abs(np.subtract.outer(*[np.arange(12)] * 2))
DATA2 = {
    "W": pd.DataFrame(1.0 * (_LAGS == 1), GROUPS, GROUPS),
    "A": pd.DataFrame(0.5**_LAGS, GROUPS, GROUPS),
}

#: By name: the formulas with places for the two terms, the family, and any priors.
LIKELIHOODS = {
    "weights": (["y | weights(w) ~ {} + {}"], "gaussian", {}),
    "se": (["y | se(se) ~ {} + {} + offset(v)"], "gaussian", {}),
    "se and sigma": (["y | se(se, sigma=True) ~ {} + {}"], "gaussian", {}),
    "lognormal": (["size ~ {} + {}"], "lognormal", {}),
    "heavy priors": (
        ["y ~ v + {} + {}"],
        "gaussian",
        {"v": "cauchy(0.1, 1)", "Intercept": "double_exponential(0, 1)"},
    ),
    "horseshoe": (["y ~ v + w + {} + {}"], "gaussian", {"b": "horseshoe()"}),
    "r2d2": (["count ~ v + w + {} + {}"], "negbinomial", {"b": "r2d2()"}),
    "wide horseshoe": (
        ["count ~ v:C(t):h + {} + {}"],
        "poisson",
        {"b": "horseshoe()", "Intercept": "normal(2, 1)"},
    ),
    "wide r2d2": (["y ~ v:C(t):h + {} + {}"], "gaussian", {"b": "r2d2()"}),
    "bounded prior": (["count ~ v + {} + {}"], "poisson", {"v": "gamma(2, 4)"}),
    "censored": (["size | cens(late) ~ {} + {}"], "weibull", {}),
    "truncated": (["y | trunc(lb=-9) ~ {} + {}"], "student", {}),
    "trials": (["count | trials(n) + weights(w) ~ {} + {}"], "binomial", {}),
    "counts": (["count ~ {} + {} + offset(v)"], "negbinomial", {}),
    "ordinal": (["grade ~ {} + {}"], "cumulative", {}),
    "classes": (["kind ~ {} + {}"], "categorical", {}),
    "sigma": (["y ~ {} + {}", "sigma ~ v"], "gaussian", {}),
    "term in sigma": (["y ~ {}", "sigma ~ {}"], "gaussian", {}),
    "hurdle": (["count ~ {}", "hu ~ {}"], "hurdle_poisson", {}),
    "non-linear": (
        ["y ~ a + b * exp(-v)", "a ~ {}", "logit(b) ~ {}"],
        "gaussian",
        {"a_Intercept": "normal(0, 1)", "b_Intercept": "normal(0, 0.5)"},
    ),
}
TIMES = {
    "delayed entry": (["Surv(size * v, size, late) ~ {} + {}"], "weibull", {}),
    "cox": (["Surv(size, late) | weights(w) ~ {} + {} + offset(v)"], "cox", {}),
    "cox over time": (
        ["Surv(size * v, size, late) ~ strata(kind) + gp(size, by=w, k=4, c=1.5) + {} + {}"],
        "cox",
        {},
    ),
}
PLAIN = ["y ~ {} + {}"], "gaussian", {}


def table(times=4):
    """Each of twelve groups at some of the times, in no order."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame([(g, t) for g in GROUPS for t in range(times + 1)], columns=["g", "t"])
    rows = rows.sample(12 * times, random_state=0).reset_index(drop=True)
    n = len(rows)
    for at in "12":
        rows[f"x{at}"], rows[f"z{at}"] = rng.uniform(size=n).round(2), rng.uniform(0.5, 2, n)
        rows[f"f{at}"], rows[f"rank{at}"] = (
            rng.permutation(np.resize(list("abc"), n)),
            rng.permutation(np.arange(n) % 4),
        )
    mean = np.sin(5 * rows.x1) + rows.x2
    return rows.assign(
        h=rng.permutation(np.resize(list("abcdefghijkl"), n)),
        v=rng.uniform(size=n),
        w=rng.permutation(np.resize([0.5, 1, 1.5], n)),
        se=rng.uniform(0.3, 0.6, n),
        late=rng.integers(2, size=n),
        n=30,
        y=rng.normal(mean, 0.5),
        size=rng.gamma(4, np.exp(mean) / 4),
        count=rng.poisson(np.exp(mean)),
        grade=np.digitize(mean + rng.logistic(size=n), [0, 1]) + 1,
        kind=rng.choice(list("pqr"), n),
    )


ROWS = table()


def model_of(pair, likelihood=PLAIN, rows=ROWS):
    """None if the pair is one of the few that cannot go together, and is refused for that."""
    formulas, family, priors = likelihood
    terms = (
        kind.format(**{c: f"{c}{at}" for c in ("x", "z", "f", "rank")})
        for at, kind in enumerate(pair, 1)
    )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gpf.ModelWarning)
            return gpf.Model(
                "\n".join(formulas).format(*terms).split("\n"),
                rows,
                family,
                priors=priors,
                data2=DATA2,
                nl="a_Intercept" in priors,
            )
    except gpf.DataError as error:
        # The state-space form takes the place of the sparse solver and of whitened residuals.
        rivals = ("ar(", "neighbours=")
        assert 'approx="markov", which cannot be fitted beside' in str(error), error
        assert any(each in kind for each in rivals for kind in pair), error
        return None
    except gpf.FormulaError as error:
        # Two spellings of one term.
        twice = ("ar(", "car(", "(1 | g", "| h)", "gr(h,")
        if not all(any(each in kind for each in twice) for kind in pair):
            raise
        assert any(word in str(error) for word in ("twice", "Two ", "second")), error
        return None
