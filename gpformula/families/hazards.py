"""Cox's model, as each row of the data sees it.

The samplers see Poisson counts at nodes in time instead: see `design/survival/quadrature.py`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.columns import describe_rows
from gpformula.errors import DataError, Error
from gpformula.families.base import Family
from gpformula.families.likelihood.likelihood import Likelihood
from gpformula.families.likelihood.mapping import Etas, Scalars
from gpformula.families.moments import Moments
from gpformula.families.parameters import Parameter
from gpformula.families.response import OBSERVED, RIGHT, Response

#: Beside "mu" among a row's predictors: its log hazard at its own time, less "mu".
RISE = "rise"


class Cox(Family):
    """A hazard, mu, that may change with time. It leaves the distribution of times open."""

    name = "cox"
    links = ("log",)
    support = "nonnegative"
    additions = ("cens", "trunc", "weights")


def entry_of(response: Response) -> Array:
    """The time from which each row is at risk."""
    return np.zeros(len(response.values)) if response.lb is None else np.maximum(response.lb, 0)


@dataclass(frozen=True)
class HazardLikelihood(Likelihood):
    """Here "mu" is the log of a row's mean hazard over its time at risk, and comes with `RISE`.

    A change of "mu" alone multiplies the hazard at every time.
    """

    @property
    def kind(self) -> str:
        return "time"

    @property
    def has_cdf(self) -> bool:
        return True

    def describe(self) -> str:
        return "cox (coefficients are log hazard ratios)"

    def check(self, response: Response, names: Mapping[str, str], index: pd.Index) -> None:
        if response.y is not None and response.cens is not None:
            other = ~np.isin(response.cens, (OBSERVED, RIGHT))
            if other.any():
                raise DataError(
                    f"The cox family takes events and right-censored times, and {names['cens']} "
                    f'says otherwise in {describe_rows(index, other)}. Use family="weibull".'
                )
        if response.ub is not None:
            raise DataError("The cox family takes delayed entry, but no trunc(ub=).")
        super().check(response, names, index)
        if response.y is not None and (none := response.y <= entry_of(response)).any():
            raise DataError(
                f"{names['y']} leaves no time at risk in {describe_rows(index, none)}. Correct or "
                "drop those rows."
            )

    def summarise(self, response: Response, offset: Array | float) -> Moments:
        exposure = (response.values - entry_of(response)) * np.exp(np.clip(offset, -300, 300))
        quantities = {"events": response.observed, "exposure": exposure}
        return Moments.of(quantities, response.per_trial()[1])

    def scaling(self, moments: Moments, name: str) -> dict[str, tuple[float, float]]:
        return {"mu": (math.log(moments["events"].mean / moments["exposure"].mean), 1.0)}

    def parameters(self, moments: Moments, name: str) -> tuple[Parameter, ...]:
        return ()

    @staticmethod
    @np.errstate(all="ignore")
    def _expected(response: Response, eta: Etas) -> Array:
        """The cumulative hazard over each row's time at risk."""
        return np.asarray(np.exp(eta["mu"]) * (response.values - entry_of(response)))

    def log_density(self, response: Response, eta: Etas, scalars: Scalars) -> Array:
        at_event = np.where(response.observed, eta["mu"] + eta[RISE], 0.0)
        return np.asarray((at_event - self._expected(response, eta)) * response.per_trial()[1])

    def cdf_limits(
        self, response: Response, eta: Etas, scalars: Scalars, *, above: bool = False
    ) -> tuple[Array, Array]:
        before = self._expected(response, eta)
        through = np.where(response.observed, before, np.inf)
        if above:
            return np.exp(-before), np.exp(-through)
        return -np.expm1(-before), -np.expm1(-through)

    def derivatives(self, response: Response, eta: Etas, scalars: Scalars) -> tuple[Array, Array]:
        """The gradient is the martingale residual."""
        expected, weights = self._expected(response, eta), response.per_trial()[1]
        return ((response.observed - expected) * weights)[None], (expected * weights)[None, None]

    def mean(self, *_: object, **__: object) -> NoReturn:
        raise Error(
            "This needs the whole distribution of times, and a cox model knows it only up to the "
            'end of follow-up. See fit.survival(), whose kind="restricted_mean" gives a mean; or '
            'use family="weibull".'
        )

    quantile = sample = mean
