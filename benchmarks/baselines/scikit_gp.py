"""scikit-learn's exact GP, with hyperparameters that maximise the marginal likelihood."""

import time
import warnings

import numpy as np
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF as ExpQuad
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

_SUBSET = 1500


def _optimise(kernel, x, y, optimizer="fmin_l_bfgs_b"):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return GaussianProcessRegressor(kernel, optimizer=optimizer, normalize_y=True).fit(x, y)


def exact_gp(x, y, lscale, nu=None, steps=None):
    """The fitted regressor and its seconds. `lscale` is the start: a number, or one per input.

    The kernel is exp_quad, or Matérn `nu`. With `steps`, it is optimised on the first 1,500 rows,
    and then for that many iterations on all.
    """

    def few_steps(objective, theta, bounds):
        found = minimize(objective, theta, jac=True, bounds=bounds, options={"maxiter": steps})
        return found.x, found.fun

    x, y, start = np.asarray(x), np.asarray(y), time.perf_counter()
    kernel = ConstantKernel() * (Matern(lscale, nu=nu) if nu else ExpQuad(lscale))
    kernel += WhiteKernel(0.1)
    if steps:
        kernel = _optimise(kernel, x[:_SUBSET], y[:_SUBSET]).kernel_
    regressor = _optimise(kernel, x, y, few_steps) if steps else _optimise(kernel, x, y)
    return regressor, time.perf_counter() - start
