"""The weather model collapsed by hand: stations eliminated by dense products, from a warm start.

Its priors are fixed in the Stan program; `problems.weather` gives the package the same.
"""

import numpy as np

from benchmarks.baselines.programs import by_level, labelled, load, sine_basis


def stan_data(table, curves):
    table = table.sort_values(["station", "day"])
    days = table.day.to_numpy().reshape(table.station.nunique(), -1)
    if (days != days[0]).any():
        raise ValueError("This baseline needs the same days at every station.")
    y = ((table.temperature - table.temperature.mean()) / table.temperature.std()).to_numpy()
    basis, omega = sine_basis(days.ravel() / table.day.std(), curves.k, curves.c)
    shared = np.column_stack([np.ones(len(y)), basis, by_level(basis, table.region, True)])
    own, patterns = basis[: days.shape[1]], []
    # With equal days, the stations of a region have equal design rows.
    for rows in table.groupby("region").indices.values():
        b = y[rows].reshape(-1, len(own)) @ own
        patterns.append(
            {
                "members": len(b),
                "G_own": own.T @ own,
                "G_cross": own.T @ shared[rows[: len(own)]],
                "b_sum": b.sum(axis=0),
                "b_outer": b.T @ b,
            }
        )
    return {name: np.array([each[name] for each in patterns]) for name in patterns[0]} | {
        "N": len(y),
        "K": curves.k,
        "Q": shared.shape[1],
        "C": len(days),
        "P": len(patterns),
        "omega": omega,
        "G_shared": shared.T @ shared,
        "b_shared": shared.T @ y,
        "yy": y @ y,
    }


def _mode_and_covariance(model):
    mode = np.array(model.optimize(init=np.log([1, 1, 0.3, 0.3, 0.3, 0.3, 0.1])).unconstrained)
    steps = 1e-4 * np.eye(len(mode))
    slopes = [model.log_prob_grad(mode - h)[1] - model.log_prob_grad(mode + h)[1] for h in steps]
    precision = np.array(slopes) / 2e-4
    covariance = np.linalg.inv((precision + precision.T) / 2)
    return mode, (covariance + covariance.T) / 2


def sample(problem, curves, priors, seed, draws=1000, warmup=100):
    """Chains × draws by label, in the data's units, and the number of divergences."""
    model = load("by_level", stan_data(problem.data, curves))
    mode, covariance = _mode_and_covariance(model)
    fit = model.sample(
        seed=seed,
        warmup=warmup,
        samples=draws,
        inits=np.random.default_rng(seed).multivariate_normal(mode, covariance, 4),
        metric="dense_e",
        inv_metric=covariance,
        refresh=0,
    )
    day, temperature = problem.data[["day", "temperature"]].std()
    found = labelled(fit, "sdgp", curves.names, temperature)
    found |= labelled(fit, "lscale", curves.names, day)
    return found | {"sigma": fit.draws("sigma") * temperature}, int(np.sum(fit.divergences))
