"""The models and the held-out rows that more than one benchmark uses."""

import time
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import gpformula as gpf


@dataclass(frozen=True)
class Problem:
    formula: str
    data: pd.DataFrame
    family: str = "gaussian"
    priors: dict | None = None

    def model(self):
        return gpf.Model(self.formula, self.data, self.family, priors=self.priors)

    def fit(self, options, **sampling):
        """The fit and its seconds. Every table reports `diagnostics().ok` in place of warnings."""
        sampling |= options.size({}, {"draws": 50, "warmup": 50, "chains": 2})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gpf.ModelWarning)
            start = time.perf_counter()
            fit = gpf.fit(
                self.formula,
                self.data,
                self.family,
                priors=self.priors,
                seed=options.seed,
                progress=False,
                **sampling,
            )
            return fit, time.perf_counter() - start


@dataclass(frozen=True)
class Curves:
    """A sum of GPs in one input on one basis, as the baselines need to know it.

    Each of `terms` is None for a shared curve, or a factor, whose curves are independent or,
    with `zero_sum`, sum to zero.
    """

    response: str
    x: str
    terms: tuple[str | None, ...]
    k: int
    c: float
    zero_sum: bool = False
    linear: tuple[str, ...] = ()
    trials: str | None = None

    @property
    def names(self):
        by = ", by=zs({})" if self.zero_sum else ", by={}"
        return [f"gp({self.x}{by.format(factor) if factor else ''})" for factor in self.terms]

    @property
    def formula(self):
        gps = [f"{name[:-1]}, k={self.k}, c={self.c})" for name in self.names]
        trials = f" | trials({self.trials})" if self.trials else ""
        return f"{self.response}{trials} ~ {' + '.join([*gps, *self.linear])}"


CARD = Curves("y", "age", ("sex",), k=20, c=1.5, linear=("x",))


def card(options, response):
    curves = replace(CARD, response=response)
    data = options.table("card").head(options.size(None, 200))
    return Problem(curves.formula, data, "poisson" if response == "count" else "gaussian"), curves


def _two_per_region(data, unit):
    kept = data.drop_duplicates(unit).groupby("region").head(2).sort_values("region").head(6)
    return data[data[unit].isin(kept[unit])]


def weather(options):
    """With the priors student_t(20, 0, 1), lognormal(0, 1) and normal(0, 1) on standard scales."""
    data = options.table("weather")
    data = options.size(data, _two_per_region(data[data.day % 10 == 0], "station"))
    terms = (None, "region", "station")
    curves = Curves("temperature", "day", terms, options.size(32, 6), c=1.5, zero_sum=True)
    mean, sd = data.temperature.mean(), data.temperature.std()
    priors = {
        "Intercept": f"normal({mean}, {sd})",
        "sdgp": f"student_t(20, 0, {sd})",
        "lscale": f"lognormal({np.log(data.day.std())}, 1)",
        "sigma": f"normal(0, {sd})",
    }
    return Problem(curves.formula, data, priors=priors), curves


def election_table(options):
    data = options.table("election")
    data = data.assign(n=data.rep + data.dem)
    return options.size(data, _two_per_region(data, "state"))


def election(options):
    terms = (None, "region", "state")
    curves = Curves("rep", "year", terms, options.size(24, 5), c=2, zero_sum=True, trials="n")
    data = election_table(options).query("year <= 2016")
    return Problem(curves.formula, data, "beta_binomial"), curves


def births_table(options):
    data = options.table("births").head(options.size(None, 400))
    return data.assign(date=pd.to_datetime(data.date))


def split(options, name, rows):
    """`rows` random training rows, and those of the rest that lie within their range."""
    data = options.table(name).sample(frac=1, random_state=options.seed)
    train, test = data.iloc[: options.size(rows, 200)], data.iloc[rows:]
    inside = [test[x].between(train[x].min(), train[x].max()) for x in ("lon", "lat")]
    return train, test[inside[0] & inside[1]]


def rmse(a, b):
    return float(np.sqrt(np.mean((np.asarray(a) - np.asarray(b)) ** 2)))
