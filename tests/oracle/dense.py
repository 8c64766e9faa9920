"""A model's posterior density by plain dense algebra, with none of the package's solvers."""

import numpy as np
from scipy import stats
from scipy.linalg import block_diag
from statsmodels.tsa.arima_process import arma_acovf

from gpformula.design.fields import CollapsedField
from gpformula.design.terms.autoregression import ResidualAr

# Directions with a smaller prior sd than this are left out of prior and posterior alike.
_LEAST_SD = 1e-7


def _block_root(block, values):
    """Weights × directions: a root of the block's prior covariance."""
    if not block.size:
        return np.zeros((0, 0))
    units = np.eye(block.size).reshape(-1, block.copies, block.width)
    return block.root(values).times(units).reshape(block.size, -1).T


def _log_normal(x, covariance):
    sign, log_det = np.linalg.slogdet(covariance)
    assert sign > 0
    return -(log_det + x @ np.linalg.solve(covariance, x)) / 2


class Dense:
    def __init__(self, design, rows):
        self.likelihood, self.response, inputs, *_ = design.observations(rows)
        self.design, self.features = design, design.features(inputs)
        owner = np.repeat([b.predictor for b in design.blocks], [b.size for b in design.blocks])
        basis = np.hstack([block.basis(self.features) for block in design.blocks])
        #: Predictors × rows × weights, on the scale of the link.
        self.bases = np.array([p.scale.unit * basis * (owner == p.name) for p in design.predictors])

    def root(self, values):
        return block_diag(*(_block_root(block, values) for block in self.design.blocks))

    def eta(self, weights):
        pairs = zip(self.design.predictors, self.bases @ weights, strict=True)
        return {p.name: x + p.scale.shift + p.offset(self.features) for p, x in pairs}

    def with_inputs(self, eta):
        return eta | {key: self.features[key] for key in self.design.likelihood.inputs}

    def _dependence(self, values, eta):
        """What terms without weights add to the log likelihood of independent rows."""
        design, unit = self.design, self.design.predictors[0].scale.unit
        blocks = [block for block in design.blocks if not block.size]
        if not blocks:
            return 0.0
        target, precision, _ = design.likelihood.gaussian_form(self.response)
        sigma = design.family_values(values).get("sigma", 1.0)
        noise = covariance = np.diag(sigma**2 / precision)
        for block in blocks:
            if isinstance(block, ResidualAr):
                group, time = self.features[block.key].T
                lags, phi = abs(time[:, None] - time), [values[name] for name in block.phi]
                by_lag = arma_acovf(np.r_[1, -np.array(phi)], [1], lags.max() + 1, sigma**2)
                covariance = (group[:, None] == group) * by_lag[lags]
                continue
            assert isinstance(block, CollapsedField), f"Teach the oracle {type(block).__name__}."
            site = block.sites(self.features)
            at_sites = sigma**2 / np.bincount(site, precision) / unit**2
            inverse = block.whitening(values, at_sites).times(np.eye(block.count))
            field = np.linalg.inv(inverse.T @ inverse) - np.diag(at_sites)
            covariance = covariance + unit**2 * field[np.ix_(site, site)]
        return _log_normal(target - eta["mu"], covariance) - _log_normal(target - eta["mu"], noise)

    def log_likelihood(self, values, weights):
        design, eta = self.design, self.with_inputs(self.eta(weights))
        by_row = self.likelihood.log_density(self.response, eta, design.family_values(values))
        return by_row.sum() + self._dependence(values, eta)

    def log_ratio(self, point, weights, mean, spread):
        """The log posterior density, over that of a normal law for the weights.

        That law has this `mean`, and the covariance `spread @ spread.T`.
        """
        values, prior = self.design.space.evaluate(point)
        axes, sds, _ = np.linalg.svd(self.root(values))
        whiten = (axes / np.maximum(sds, _LEAST_SD)).T[sds > _LEAST_SD]
        z, spread = whiten @ (weights - self.design.mean(values)), whiten @ spread
        ratio = stats.norm.logpdf(z).sum() - _log_normal(
            whiten @ (weights - mean), spread @ spread.T
        )
        return prior + ratio + len(z) * np.log(2 * np.pi) / 2 + self.log_likelihood(values, weights)

    def evidence(self, values, centre, gradient, curvature):
        """Of a quadratic log likelihood, given by its derivatives at `centre`, up to a constant."""
        roots, mean = self.bases @ self.root(values), self.eta(self.design.mean(values))
        gap = np.array([centre[name] - x for name, x in mean.items()])
        pull = gradient + np.einsum("pqn,qn->pn", curvature, gap)
        slope = np.einsum("pnk,pn->k", roots, pull)
        weighted = np.einsum("pqn,qnk->pnk", curvature, roots)
        precision = np.eye(len(slope)) + np.tensordot(roots, weighted, ((0, 1), (0, 1)))
        log_det = np.linalg.slogdet(precision)[1]
        at_mean = -np.vdot(gradient + pull, gap) / 2
        return at_mean + (slope @ np.linalg.solve(precision, slope) - log_det) / 2
