"""The exact Gaussian GP with priors on its few hyperparameters, by importance sampling."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, special, stats
from threadpoolctl import threadpool_limits


@dataclass(frozen=True)
class Mixture:
    """Per point: its weight, its hyperparameters, and the targets' normal posterior."""

    weights: np.ndarray
    hypers: np.ndarray
    means: np.ndarray
    variances: np.ndarray

    @property
    def ess(self):
        return float(1 / np.sum(self.weights**2))

    def moments(self, values, variances=0):
        mean = self.weights @ values
        return mean, np.sqrt(self.weights @ (variances + (values - mean) ** 2))

    def log_predictive(self, y):
        each = stats.norm.logpdf(y, self.means, np.sqrt(self.variances + self.hypers[:, -1:] ** 2))
        return special.logsumexp(each, b=self.weights[:, None], axis=0)


def _hessian(f, at, step=0.02):
    steps = step * np.eye(len(at))
    return np.array(
        [
            [f(at + a + b) - f(at + a - b) - f(at - a + b) + f(at - a - b) for b in steps]
            for a in steps
        ]
    ) / (4 * step**2)


@threadpool_limits.wrap(limits=1)  # NumPy's and SciPy's BLAS threads would compete
def posterior(loadings, y, covariance, laws, points, rng):
    """For y = loadings @ u + noise, where u and the targets are jointly normal with mean zero.

    `covariance(*hypers)` is that of u followed by the targets. `laws` holds the priors of these
    hyperparameters and then of the noise's sd; all are cut at zero.
    """
    q, r = np.linalg.qr(loadings)
    projected, m = q.T @ y, loadings.shape[1]
    spare, residual = len(y) - len(projected), np.sum((y - q @ projected) ** 2)

    def condition(logs):
        *hypers, sigma = values = np.exp(logs)
        joint = covariance(*hypers)
        factor = linalg.cholesky(r @ joint[:m, :m] @ r.T + sigma**2 * np.eye(len(r)), lower=True)
        white = linalg.solve_triangular(factor, projected, lower=True)
        density = -np.log(np.diag(factor)).sum() - spare * np.log(sigma)
        density -= (white @ white + residual / sigma**2) / 2
        density += logs.sum() + sum(law.logpdf(v) for law, v in zip(laws, values, strict=True))
        return density, joint, factor, white

    def predict(logs):
        density, joint, factor, white = condition(logs)
        cross = linalg.solve_triangular(factor, r @ joint[:m, m:], lower=True)
        return density, white @ cross, np.diag(joint)[m:] - np.sum(cross**2, axis=0)

    def loss(logs):
        return -condition(logs)[0]

    start = np.log([law.ppf(0.6) for law in laws])
    bounds = optimize.Bounds(start - 6, start + 4)
    mode = optimize.minimize(loss, start, bounds=bounds, options={"eps": 1e-5}).x
    proposal = stats.multivariate_t(mode, 1.3 * np.linalg.inv(_hessian(loss, mode)), df=7)
    logs = proposal.rvs(points, random_state=rng)
    density, means, variances = map(np.array, zip(*map(predict, logs), strict=True))
    return Mixture(special.softmax(density - proposal.logpdf(logs)), np.exp(logs), means, variances)
