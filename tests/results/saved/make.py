"""Writes the saved fits that every later release must open, and what each must give.

    python -m tests.results.saved.make [NAME ...] [--overwrite]

Without names, it writes the models that have no file yet. Do that just before a release; until
then the tests write those models afresh. A file that a release has written is never made again:
add a model under a new name instead.
"""

import argparse
import json
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

import gpformula as gpf
from gpformula.columns import Imputations
from gpformula.results.storage.format import FORMAT

HERE = Path(__file__).parent
COLUMNS = ["estimate", "sd", "lower", "upper"]


class Laplace(gpf.Family):
    name = "double_exponential"
    auxiliary = (gpf.Family.Auxiliary("sigma", has_unit=True),)
    stan_density = "double_exponential_lpdf(y | mu, sigma)"

    def log_density(self, y, p):
        return -np.abs(y - p.mu) / p.sigma - np.log(2 * p.sigma)

    def sample(self, rng, p):
        return rng.laplace(p.mu, p.sigma)


FAMILIES = {"own_family": Laplace}
KERNELS = (
    'y | weights(w) ~ gp(x, k=6, c=1.5) + gp(date, cov="periodic", period=365.25, k=2)'
    ' + gp(lon, lat, domain="sphere", cov="matern32", k=2) + gp(x, by=z, k=4, c=1.5)'
    ' + gp(z, cov="matern52", k=4, c=2):zs(g):mask(h, ["yes"]) + compsym(h) + gr(g, cov=A)'
    " + gp(x, by=h, share=False, k=3, c=1.5)"
)
LINEAR = (
    "time | cens(lost) ~ poly(x, 2) + bs(z, df=4) + cr(lat, df=3) + te(w, lon, df=3)"
    ' + g * scale(w) + offset(log(w + 1)) + (1 + z || gr(id, dist="student"))'
)
PAIRS = pd.DataFrame({"one": ["a", "b", "c"], "other": ["b", "c", "d"]})
MODELS = {
    "monotone": {"formula": 'y ~ gp(x, by=h, monotone="decreasing", k=3)', "prior_only": True},
    "nonlinear": {
        "formula": ["y ~ a * exp(b * x)", "a ~ 1", "log(b) ~ 1"],
        "nl": True,
        "priors": {"a_Intercept": "normal(0, 1)", "b_Intercept": "normal(-3, 1)"},
    },
    "kernels": {"formula": KERNELS, "method": "laplace", "priors": {"sigma": "lognormal(-1, 0.2)"}},
    "linear": {"formula": [LINEAR, "shape ~ h"], "family": "weibull", "max_treedepth": 4},
    "clock": {"formula": 'y | weights(1 - lost) ~ gp(local, cov="periodic", period=7, k=2)'},
    "cox": {
        "formula": "Surv(entry, time, 1 - lost) ~ x + gp(time, by=z) + strata(h)",
        "family": "cox",
        "priors": {"x": "double_exponential(0, 1)"},
    },
    "ranges": {
        "formula": ["time | cens(2 * lost, 2 * time) + trunc(lb=entry) ~ x", "hu ~ h"],
        "family": "hurdle_gamma",
        "max_treedepth": 4,
    },
    "areas": {
        "formula": [
            "y ~ car(W, gr=g) + ar(visit)",
            'sigma ~ car(W, gr=g, type="bym2")',
        ],
        "data2": {"W": PAIRS},
        "warmup": 0,
    },
    "series": {
        "formula": 'y ~ car(W, gr=g, type="icar") + ar(visit, gr=g, p=2)',
        "data2": {"W": PAIRS},
        "warmup": 0,
    },
    "neighbours": {"formula": 'y ~ gp(x, cov="matern32", neighbours=8)', "method": "laplace"},
    "latent_fields": {
        "formula": 'grade ~ gp(x, cov="matern12", neighbours=2) + gp(time, approx="exact")',
        "family": "cumulative",
        "prior_only": True,
    },
    "ordinal": {"formula": "grade ~ gp(x)", "family": "cumulative"},
    "own_family": {"formula": "y ~ x", "family": Laplace, "priors": {"b": "cauchy(0, 1)"}},
    "request": {"formula": "y ~ x + gr(g, cov=A)", "priors": {"b": "normal(0, 1)"}},
    "grammar": {"formula": "y ~ s(x, by=h, k=4) + s(lon, lat, k=5) + mo(rank) + (1 + z | id)"},
    "onset": {"formula": "y ~ gp(x, onset=3, k=4)"},
    "centred": {"formula": "y ~ g + gp(x, by=g, center=True, k=4)"},
    "warp": {"formula": "y ~ gp(x, warp=True, k=6)", "warmup": 0},
    "shrinkage": {
        "formula": ["y ~ x + z", "sigma ~ w + h"],
        "priors": {
            "b": "horseshoe()",
            "sigma_b": "r2d2()",
            "Intercept": "double_exponential(0, 1)",
        },
    },
    "markov": {"formula": 'y ~ gp(x, k=3):gp(rank, cov="matern32", approx="markov")'},
    "imputed": {"formula": "y ~ x + g"},
    "lasso": {"formula": "y ~ x + z", "priors": {"b": "double_exponential(0, 1)"}},
    "dask": {"formula": "y ~ gp(x) + g"},
}


def table(n=40):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        {
            "x": rng.uniform(0, 10, n),
            "z": rng.normal(size=n),
            "w": rng.uniform(0.5, 2, n),
            "lon": rng.uniform(-180, 180, n),
            "lat": rng.uniform(-80, 80, n),
            "date": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, n), "D"),
            "g": np.resize(list("abc"), n),
            "h": np.resize(["no", "yes"], n),
            "id": np.resize(list("pqrst"), n),
            "lost": (rng.random(n) < 0.2).astype(int),
        },
        index=pd.Index([f"row {i}" for i in range(n)], name="case"),
    )
    rows["y"] = np.sin(rows["x"] / 2) + rng.normal(0, 0.4, n)
    rows["visit"] = np.arange(n)
    rows["local"] = rows["date"].dt.tz_localize("Europe/Berlin")
    rows["rank"] = np.arange(n) % 4
    rows["time"] = np.exp(rows["y"])
    rows["entry"] = rows["time"] / 2 * (rows["h"] == "yes")
    rows["grade"] = np.digitize(rows["y"], [-0.4, 0.4]) + 1
    return rows


def results(fit, new):
    """What is recorded of a fit, as lists."""
    summary = fit.summary()
    return {
        "labels": list(summary.index),
        "summary": summary[COLUMNS].to_numpy().tolist(),
        "predictions": fit.predict(new)[COLUMNS].to_numpy().tolist(),
        "log_likelihood": fit.log_likelihood(new).mean(axis=0).tolist(),
    }


def arguments_of(name):
    """What `gpf.fit` is given for this model."""
    data = table()
    if name == "dask":
        import dask.dataframe

        data = dask.dataframe.from_pandas(data.reset_index(drop=True), npartitions=2)
    if name == "imputed":
        data = Imputations((data, data.assign(x=data["x"].round())))
    matrix = pd.DataFrame(np.eye(3) + 0.5, index=list("abc"), columns=list("abc"))
    usual = {"data": data, "data2": {"A": matrix}, "chains": 2, "draws": 10}
    return usual | {"seed": 1, "progress": False} | MODELS[name]


def write(name, folder):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gpf.ModelWarning)  # so few draws pass no diagnostic
        fit = gpf.fit(**arguments_of(name))
    new = table().iloc[:4].astype({"date": str, "local": str}).to_dict("list")
    fit.save(folder / f"{name}.gpf")
    (folder / f"{name}.json").write_text(json.dumps({"new": new, **results(fit, new)}) + "\n")


def unwritten():
    return [name for name in MODELS if not any(HERE.glob(f"{name}.*"))]


def format_of(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("header.json"))["format"]


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(MODELS)}")
    parser.add_argument("--overwrite", action="store_true")
    options = parser.parse_args(arguments)
    names = options.names or unwritten()
    if unknown := [name for name in names if name not in MODELS]:
        parser.error(f"there is no model {unknown[0]}")
    existing = [name for name in names if name not in unwritten()]
    if existing and not options.overwrite:
        parser.error(f"{', '.join(existing)} would be replaced; that needs --overwrite")
    if released := [name for name in existing if format_of(HERE / f"{name}.gpf") < FORMAT]:
        parser.error(f"{', '.join(released)} came from an earlier release, and must stay as it is")
    for name in names:
        write(name, HERE)


if __name__ == "__main__":
    main()
