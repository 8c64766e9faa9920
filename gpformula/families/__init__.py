"""Observation models. Everything here is in the data's units."""

from gpformula.families.base import Family
from gpformula.families.choice import choose_likelihood
from gpformula.families.likelihood.likelihood import Likelihood
from gpformula.families.moments import Moments
from gpformula.families.parameters import Parameter
from gpformula.families.registry import FAMILIES
from gpformula.families.response import Response, censoring_codes
from gpformula.families.stan.writer import StanLikelihood

__all__ = [
    "FAMILIES",
    "Family",
    "Likelihood",
    "Moments",
    "Parameter",
    "Response",
    "StanLikelihood",
    "censoring_codes",
    "choose_likelihood",
]
