"""Ways into a model that skip the search for its basis."""

import numpy as np

import gpformula as gpf
from gpformula.design import TermBlock
from gpformula.fitting import draw_posterior
from gpformula.gaussian.solvers.choice import choose_layout
from gpformula.gaussian.solvers.layout import Layout
from gpformula.gaussian.training import Training
from gpformula.pilot.pilot import run_pilot
from gpformula.results.fitted import Fitted
from gpformula.samplers.settings import Settings
from tests.exact import MATRICES, table


def model_of(formula, rows, family="gaussian", **priors):
    return gpf.Model(formula, rows, family, priors=priors, data2=MATRICES)


def basis_at(design, rows):
    """Rows × weights, for all blocks."""
    features = design.features(rows)
    return np.hstack([np.zeros((len(rows), 0)), *(b.basis(features) for b in design.blocks)])


def start_values(design):
    return design.space.values(design.space.start())


def marginal_of(design, source, choose=choose_layout):
    """Of a Gaussian response, on the layout that `choose` gives."""
    return Training(design, source).marginal(design, None, choose(design, source.n))


def pilot_as_given(model):
    return run_pilot(model._design, Training(model._design, model._source))


def fit_as_given(model, draws=1000, **options):
    """A fit on the basis that the formula states, which is not put to the stability test."""
    pilot = pilot_as_given(model)
    settings = Settings(chains=2, draws=draws, seed=1, progress=False, **options)
    return gpf.Fit(model, Fitted(model._design, model._source, draw_posterior(pilot, settings)))


def prior_fit(model, draws=50):
    return model.sample(prior_only=True, draws=draws, seed=1, progress=False)


def near_start(design, count=3):
    rng = np.random.default_rng(2)
    return design.space.start() + 0.4 * rng.standard_normal((count, design.space.dimension))


def by_level(design, rows):
    """Eliminates the last term's levels, whatever that costs; all rows are one if it has none."""

    def levels_of(block):
        return (block.outer.key, block.outer.levels) if block.outer else (None, 1)

    last = levels_of(design.blocks[-1])
    blocks = enumerate(design.blocks)
    own = (at for at, b in blocks if isinstance(b, TermBlock) and levels_of(b) == last)
    return Layout(design, rows, tuple(own), *last)


def _level_models():
    rows = table()
    grid = rows.assign(id=np.repeat(list("pqrstu"), 8), x=np.tile(np.arange(8.0), 6))
    grid["g"] = np.repeat(list("abc"), 16)
    arms = rows.assign(h=np.where(rows["id"] < "r", "no", "yes"))
    lonely = rows.assign(id=["alone", *rows["id"][1:]])
    f = "gp(x, k=6, c=1.5)"
    by, zs = f.replace("x,", "x, by=id,"), f"{f}:zs(id)"
    explicit = {"b": "student_t(4, 0.1, 1)", "Intercept": "normal(2, 3)", "v": "constant(0.01)"}
    return {
        "intercepts": ("y ~ x + (1 | id)", rows, {}),
        "slopes": (f"y | weights(w) ~ {f} + (1 + v || id)", lonely, {}),
        "student levels": ('y ~ x + (1 | gr(id, dist="student"))', rows, {}),
        "curves": (f"y ~ {f} + {by}", lonely, {}),
        "no shared weights": (f"y ~ 0 + {by}", rows, {}),
        "unshared": (f"y ~ {f} + gp(x, by=g, share=False, k=5, c=1.5) + (1 | g)", rows, {}),
        "zero-sum levels": ("y ~ x + zs(id)", rows, {}),
        "zero-sum curves": (f"y ~ {f} + {zs}", lonely, {}),
        "zero-sum alone": (f"y ~ 0 + {zs}", rows, {}),
        "two levels": (f"y ~ {f} + {f}:zs(h)", rows, {}),
        "zero-sum and free": (f"y ~ x + v + zs(id) + (1 | id) + {zs}", rows, explicit),
        "zero-sum and student": (f'y ~ {zs} + (1 | gr(id, dist="student"))', rows, {}),
        "zero-sum and unshared": ("y ~ zs(h) + gp(x, by=h, share=False, k=5, c=2)", rows, {}),
        "one pattern": (f"y ~ {f} + {zs}", grid, {}),
        "one pattern of free levels": (f"y ~ {f} + {by}", grid, {}),
        "two patterns": (f'y ~ {f}:mask(g, ["a"]) + {zs}', grid, {}),
        "repeated columns": (f"y ~ {f} + {f}:zs(g) + {zs}", grid, {}),
        "empty levels": (f'y ~ {f} + {by}:mask(h, ["yes"])', arms, {}),
        "empty zero-sum levels": (f'y ~ {f} + {zs}:mask(h, ["yes"])', arms, {}),
        "levels without weight": (
            f"y | weights(w) ~ x + {zs}",
            rows.assign(w=rows["w"] * (rows["id"] != "q")),
            {},
        ),
        "a single level": (
            'y ~ x + gp(x, cov="matern32", k=70, c=1.5) + gp(u, k=5, c=2)',
            rows,
            {},
        ),
    }


LEVEL_MODELS = _level_models()
