"""The non-centred Stan program of the papers and tutorials, on the package's engine."""

import numpy as np

from benchmarks.baselines.programs import by_level, labelled, load, sine_basis

_FAMILIES = {"gaussian": 1, "poisson": 2, "beta_binomial": 3}


def _data(problem, curves, priors, unit):
    table, n = problem.data, len(problem.data)
    basis, omega = sine_basis(table[curves.x].to_numpy(float) / unit, curves.k, curves.c)
    blocks = [by_level(basis, table[g], curves.zero_sum) if g else basis for g in curves.terms]
    cell = np.concatenate(
        [t * curves.k + np.arange(block.shape[1]) % curves.k for t, block in enumerate(blocks)]
    )
    linear = [np.ones(n), *(table[x] - table[x].mean() for x in curves.linear)]
    b = np.array([priors.arguments("normal", x) for x in ("Intercept", *curves.linear)])
    mu, sigma = priors.arguments("lognormal", *(f"lscale[{name}]" for name in curves.names))
    gaussian, y = problem.family == "gaussian", table[curves.response].to_numpy()
    return {
        "family": _FAMILIES[problem.family],
        "N": n,
        "B": len(linear),
        "K": curves.k,
        "T": len(blocks),
        "W": len(cell),
        "X": np.column_stack(linear + blocks),
        "omega": omega,
        "cell": cell + 1,
        "y": y.astype(float),
        "count": y.astype(int),
        "trials": table[curves.trials].to_numpy() if curves.trials else np.zeros(n, int),
        "b_mean": b[:, 0],
        "b_sd": b[:, 1],
        "sdgp_prior": priors.arguments("student_t", *(f"sdgp[{name}]" for name in curves.names)),
        "lscale_prior": [mu - np.log(unit), sigma],
        "sigma_prior": priors.arguments("student_t", "sigma") if gaussian else np.ones(3),
        "phi_prior": priors.arguments("lognormal", "phi") if curves.trials else np.ones(2),
    }


def _sensible_start(data, rng):
    """Small curves and a moderate phi: from Stan's own starts beta-binomial chains do not mix."""
    return {
        "sdgp": rng.uniform(0.1, 0.5, data["T"]),
        "lscale": rng.uniform(0.3, 1, data["T"]),
        "sigma": [],
        "phi": [rng.uniform(50, 200)],
        "b": data["b_mean"],
        "z": rng.normal(0, 0.1, data["W"]),
    }


def sample(problem, curves, priors, seed, draws=1000, warmup=1000):
    """Chains × draws by label, in the data's units, and the number of divergences."""
    unit = np.ptp(problem.data[curves.x].to_numpy()) / 2
    data = _data(problem, curves, priors, unit)
    model, inits = load("textbook", data), None
    if curves.trials:
        rng = np.random.default_rng(seed)
        inits = [model.unconstrain(_sensible_start(data, rng)) for _ in range(4)]
    fit = model.sample(seed=seed, warmup=warmup, samples=draws, inits=inits, refresh=0)
    found = labelled(fit, "sdgp", curves.names, 1) | labelled(fit, "lscale", curves.names, unit)
    found |= {name: fit.draws(name)[:, :, 0] for name in ("sigma", "phi") if name in fit}
    return found, int(np.sum(fit.divergences))
