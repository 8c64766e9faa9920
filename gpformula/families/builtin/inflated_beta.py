"""Families for proportions that can be exactly 0 or 1."""

import math
from collections.abc import Mapping

import numpy as np
from scipy import special

from gpformula.families.builtin.point_masses import Branches, PointMasses, probability
from gpformula.families.builtin.proportions import Beta
from gpformula.families.moments import Moments
from gpformula.families.parameters import Auxiliary, ParameterValues
from gpformula.families.special import log_inv_cloglog, softplus


class ZeroOneInflatedBeta(PointMasses):
    """0 or 1 with probability zoi, and then 1 with probability coi; otherwise beta."""

    name = "zero_one_inflated_beta"
    support = "closed_unit"
    _stan_zero = "log_inv_logit(logit_zoi) + log1m_inv_logit(logit_coi)"
    _stan_rest = "log1m_inv_logit(logit_zoi)"
    _stan_one = "log_inv_logit(logit_zoi) + log_inv_logit(logit_coi)"

    def __init__(self) -> None:
        super().__init__(Beta(), probability("zoi"), probability("coi"))

    def _log_weights(self, p: ParameterValues) -> Branches:
        ends = -softplus(-p.logit_zoi)
        return Branches(
            ends - softplus(p.logit_coi), -softplus(p.logit_zoi), ends - softplus(-p.logit_coi)
        )

    def _weight_scores(self, p: ParameterValues) -> dict[str, Branches]:
        return {
            "zoi": Branches(1 - p.zoi, -p.zoi, 1 - p.zoi),
            "coi": Branches(-p.coi, 0.0, 1 - p.coi),
        }

    def _starts(self, moments: Moments) -> Mapping[str, float]:
        zeros, ones = self._share(moments, "zeros"), self._share(moments, "ones")
        return {**super()._starts(moments), "zoi": zeros + ones, "coi": ones / (zeros + ones)}


class OrderedBeta(PointMasses):
    """Kubinec's ordered beta: one predictor drives the zeros, the ones and the values between.

    logit(mu) plus logistic noise gives 0 below the cut point `cutzero`, and 1 above
    `cutzero + exp(cutone)`.
    """

    name = "ordered_beta"
    support = "closed_unit"
    _widths = (("cutzero", 1.0), ("cutone", 1.0))
    _stan_zero = "log_inv_logit(cutzero - logit_mu)"
    _stan_one = "log_inv_logit(logit_mu - cutzero - exp(cutone))"
    _stan_rest = (
        "log1m_exp(-exp(cutone)) + log_inv_logit(logit_mu - cutzero)"
        " + log_inv_logit(cutzero + exp(cutone) - logit_mu)"
    )

    def __init__(self) -> None:
        super().__init__(
            Beta(),
            Auxiliary("cutzero", link="identity", prior="student_t(3, 0, 2.5)"),
            Auxiliary("cutone", link="identity", prior="normal(1, 1)"),
        )
        self.links = ("logit",)

    def _log_weights(self, p: ParameterValues) -> Branches:
        lower = p.cutzero - p.logit_mu
        upper = lower + np.exp(p.cutone)
        between = log_inv_cloglog(p.cutone) - softplus(lower) - softplus(-upper)
        return Branches(-softplus(-lower), between, -softplus(upper))

    def _weight_scores(self, p: ParameterValues) -> dict[str, Branches]:
        gap, lower = np.exp(p.cutone), p.cutzero - p.logit_mu
        zero, one = special.expit(lower), special.expit(-lower - gap)
        return {
            "mu": Branches(zero - 1, zero - one, 1 - one),
            "cutzero": Branches(1 - zero, one - zero, one - 1),
            "cutone": Branches(0.0, gap * one + 1 / special.exprel(gap), gap * (one - 1)),
        }

    def _starts(self, moments: Moments) -> Mapping[str, float]:
        lower = special.logit(self._share(moments, "zeros"))
        upper = -special.logit(self._share(moments, "ones"))
        centre = special.logit(moments["location"].mean)
        cuts = {"cutzero": float(centre + lower), "cutone": math.log(upper - lower)}
        return {**super()._starts(moments), **cuts}
