"""Bambi's `hsgp`, sampled by nutpie, for a model with one GP term by a factor.

Bambi's `c` multiplies each level's largest distance from its mean, so the boundary is given as
`L`. PyMC still centres each level's basis on its own midrange, which is the one difference from
the package's model. `scale=False` keeps the length-scale in the data's units, and the intercept's
prior applies at the predictors' means in both.
"""

import logging

import bambi
import numpy as np
import nutpie  # noqa: F401  (Bambi would import it inside the timed call)

logging.getLogger("pymc").setLevel(logging.ERROR)


def _half_t(priors, label):
    nu, _, sigma = priors.arguments("student_t", label)
    return bambi.Prior("HalfStudentT", nu=nu, sigma=sigma)


def _located(name, arguments):
    return bambi.Prior(name, mu=arguments[0], sigma=arguments[1])


def sample(problem, curves, priors, seed, draws=1000, warmup=1000):
    """Chains × draws by label, in the data's units, and the number of divergences."""
    (name,), (factor,) = curves.names, curves.terms
    boundary = float(curves.c * np.ptp(problem.data[curves.x].to_numpy()) / 2)
    term = f"hsgp({curves.x}, by={factor}, m={curves.k}, L={boundary}, scale=False)"
    same = {
        x: _located("Normal", priors.arguments("normal", x)) for x in ("Intercept", *curves.linear)
    }
    same[term] = {
        "sigma": _half_t(priors, f"sdgp[{name}]"),
        "ell": _located("LogNormal", priors.arguments("lognormal", f"lscale[{name}]")),
    }
    variables = {f"sdgp[{name}]": "curves_sigma", f"lscale[{name}]": "curves_ell"}
    if problem.family == "gaussian":
        same["sigma"], variables["sigma"] = _half_t(priors, "sigma"), "sigma"
    formula = f"{curves.response} ~ {' + '.join([term, *curves.linear])}"
    model = bambi.Model(formula, problem.data, family=problem.family, priors=same)
    model.set_alias({term: "curves"})  # nutpie splits the names of dimensions at commas
    result = model.fit(
        draws=draws,
        tune=warmup,
        chains=4,
        inference_method="nutpie",
        random_seed=seed,
        progressbar=False,
        compute_convergence_checks=False,
    )
    found = {label: result.posterior[each].to_numpy() for label, each in variables.items()}
    return found, int(result.sample_stats["diverging"].sum())
