"""Bayesian regression with Gaussian processes, written as one-line formulas."""

from importlib.metadata import version

from gpformula.errors import DataError, Error, FormulaError, ModelWarning, PriorError, SamplingError
from gpformula.families import Family
from gpformula.imputed import fit_imputed
from gpformula.model import Model, fit, load
from gpformula.results.effects import Effects
from gpformula.results.fit import Fit, compare

__version__ = version("gpformula")

__all__ = [
    "DataError",
    "Effects",
    "Error",
    "Family",
    "Fit",
    "FormulaError",
    "Model",
    "ModelWarning",
    "PriorError",
    "SamplingError",
    "compare",
    "fit",
    "fit_imputed",
    "load",
]
