"""The distributions that a prior can have, under Stan's names and with Stan's arguments."""

import math
from collections.abc import Callable
from math import lgamma, log
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from gpformula.arrays import Array

_LOG_ROOT_2PI = log(2 * math.pi) / 2


class Law(NamedTuple):
    """`arguments` has a trailing + on positive ones. The log density is kernel plus constant.

    SciPy's own `logpdf` would take longer than all the rest of a sampler's step.
    """

    arguments: str
    scipy: Callable[..., Any]
    log_kernel: Callable[..., Array]
    log_constant: Callable[..., float]


def _like(law: Law, arguments: str, convert: Callable[..., tuple[float, ...]]) -> Law:
    """Another law with its arguments spelt differently."""
    return Law(
        arguments,
        lambda *given: law.scipy(*convert(*given)),
        lambda x, *given: law.log_kernel(x, *convert(*given)),
        lambda *given: law.log_constant(*convert(*given)),
    )


_NORMAL = Law(
    "mu sigma+",
    stats.norm,
    lambda x, mu, sigma: -0.5 * ((x - mu) / sigma) ** 2,
    lambda mu, sigma: -log(sigma) - _LOG_ROOT_2PI,
)
_STUDENT = Law(
    "nu+ mu sigma+",
    stats.t,
    lambda x, nu, mu, sigma: -(nu + 1) / 2 * np.log1p(((x - mu) / sigma) ** 2 / nu),
    lambda nu, mu, sigma: -special.betaln(nu / 2, 0.5) - log(nu) / 2 - log(sigma),
)
_GAMMA = Law(
    "shape+ rate+",
    lambda shape, rate: stats.gamma(shape, scale=1 / rate),
    lambda x, shape, rate: special.xlogy(shape - 1, x) - rate * x,
    lambda shape, rate: shape * log(rate) - lgamma(shape),
)
_INVERSE_GAMMA = Law(
    "shape+ scale+",
    lambda shape, scale: stats.invgamma(shape, scale=scale),
    lambda x, shape, scale: -(shape + 1) * np.log(x) - scale / x,
    lambda shape, scale: shape * log(scale) - lgamma(shape),
)
_WEIBULL = Law(
    "shape+ scale+",
    lambda shape, scale: stats.weibull_min(shape, scale=scale),
    lambda x, shape, scale: special.xlogy(shape - 1, x / scale) - (x / scale) ** shape,
    lambda shape, scale: log(shape / scale),
)

LAWS: dict[str, Law] = {
    "normal": _NORMAL,
    "std_normal": _like(_NORMAL, "", lambda: (0.0, 1.0)),
    "student_t": _STUDENT,
    "cauchy": _like(_STUDENT, "mu sigma+", lambda mu, sigma: (1.0, mu, sigma))._replace(
        scipy=stats.cauchy
    ),
    "double_exponential": Law(
        "mu sigma+",
        stats.laplace,
        lambda x, mu, sigma: -np.abs(x - mu) / sigma,
        lambda mu, sigma: -log(2 * sigma),
    ),
    "logistic": Law(
        "mu sigma+",
        stats.logistic,
        lambda x, mu, sigma: (x - mu) / sigma + 2 * special.log_expit((mu - x) / sigma),
        lambda mu, sigma: -log(sigma),
    ),
    "gumbel": Law(
        "mu beta+",
        stats.gumbel_r,
        lambda x, mu, beta: (mu - x) / beta - np.exp((mu - x) / beta),
        lambda mu, beta: -log(beta),
    ),
    "skew_normal": Law(
        "xi omega+ alpha",
        lambda xi, omega, alpha: stats.skewnorm(alpha, xi, omega),
        lambda x, xi, omega, alpha: (
            special.log_ndtr(alpha * (x - xi) / omega) - 0.5 * ((x - xi) / omega) ** 2
        ),
        lambda xi, omega, alpha: log(2 / omega) - _LOG_ROOT_2PI,
    ),
    "uniform": Law(
        "lower upper",
        lambda lower, upper: stats.uniform(lower, upper - lower),
        lambda x, lower, upper: 0 * x,
        lambda lower, upper: -log(upper - lower),
    ),
    "lognormal": Law(
        "mu sigma+",
        lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
        lambda x, mu, sigma: -0.5 * ((np.log(x) - mu) / sigma + sigma) ** 2,
        lambda mu, sigma: sigma**2 / 2 - mu - log(sigma) - _LOG_ROOT_2PI,
    ),
    "exponential": _like(_GAMMA, "rate+", lambda rate: (1.0, rate)),
    "gamma": _GAMMA,
    "inv_gamma": _INVERSE_GAMMA,
    "chi_square": _like(_GAMMA, "nu+", lambda nu: (nu / 2, 0.5)),
    "inv_chi_square": _like(_INVERSE_GAMMA, "nu+", lambda nu: (nu / 2, 0.5)),
    "scaled_inv_chi_square": _like(_INVERSE_GAMMA, "nu+ s+", lambda nu, s: (nu / 2, nu * s**2 / 2)),
    "weibull": _WEIBULL,
    "frechet": Law(
        "shape+ scale+",
        lambda shape, scale: stats.invweibull(shape, scale=scale),
        lambda x, shape, scale: -(shape + 1) * np.log(x / scale) - (x / scale) ** -shape,
        lambda shape, scale: log(shape / scale),
    ),
    "rayleigh": _like(_WEIBULL, "sigma+", lambda sigma: (2.0, sigma * math.sqrt(2))),
    "pareto": Law(
        "y_min+ alpha+",
        lambda y_min, alpha: stats.pareto(alpha, scale=y_min),
        lambda x, y_min, alpha: -(alpha + 1) * np.log(x / y_min),
        lambda y_min, alpha: log(alpha / y_min),
    ),
    "beta": Law(
        "alpha+ beta+",
        stats.beta,
        lambda x, alpha, beta: special.xlogy(alpha - 1, x) + special.xlog1py(beta - 1, -x),
        lambda alpha, beta: -special.betaln(alpha, beta),
    ),
}
