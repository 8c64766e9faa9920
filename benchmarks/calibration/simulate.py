"""Parameters and data from the prior. This, `terms` and `responses` use none of the package."""

import numpy as np
import pandas as pd
from scipy import stats

ROWS, LEVELS = 60, 15

# Stan's distributions, as SciPy's.
_LAWS = {
    "normal": stats.norm,
    "lognormal": lambda mean, sd: stats.lognorm(sd, scale=np.exp(mean)),
    "student_t": stats.t,
    "double_exponential": stats.laplace,
    "gamma": lambda shape, rate: stats.gamma(shape, scale=1 / rate),
    "inv_gamma": lambda shape, scale: stats.invgamma(shape, scale=scale),
    "beta": stats.beta,
    "uniform": lambda low, high: stats.uniform(low, high - low),
}


class Simulation:
    """One replication. Terms and responses add columns, priors and true values to it."""

    def __init__(self, rng):
        self.rng, self.truth, self.priors, self.data2 = rng, {}, {}, {}
        self.parameters = ()
        row = np.arange(ROWS)
        self.table = pd.DataFrame(
            {
                "x": np.sort(rng.uniform(0, 10, ROWS)),
                "v": rng.uniform(0, 10, ROWS),
                "z": rng.normal(size=ROWS),
                "w": rng.normal(size=ROWS),
                "id": row % LEVELS,
                "visit": row // LEVELS,
            }
        )

    def __getitem__(self, column):
        return self.table[column].to_numpy()

    def parameter(self, label, law, *arguments):
        """Draws a true value, and records it with the prior that the model must be given."""
        self.priors[label] = f"{law}({', '.join(map(str, arguments))})"
        self.truth[label] = _LAWS[law](*arguments).rvs(random_state=self.rng)
        return self.truth[label]

    def normal(self, covariance):
        """A draw with mean zero. The covariance may be singular."""
        values, vectors = np.linalg.eigh(covariance)
        return vectors @ (np.sqrt(values.clip(0)) * self.rng.normal(size=len(values)))

    def linear(self, prefix, intercept, **slopes):
        """A linear predictor, from the priors of its intercept and of each column's slope."""
        eta = sum(self.parameter(prefix + x, *prior) * self[x] for x, prior in slopes.items())
        # The intercept's prior holds with the columns at their means; it is reported at zero.
        self.parameter(prefix + "Intercept", *intercept)
        self.truth[prefix + "Intercept"] -= eta.mean()
        return self.truth[prefix + "Intercept"] + eta
