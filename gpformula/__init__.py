"""Bayesian regression with Gaussian processes, written as one-line formulas."""

from gpformula.errors import DataError, Error, FormulaError, ModelWarning, PriorError, SamplingError

__all__ = ["DataError", "Error", "FormulaError", "ModelWarning", "PriorError", "SamplingError"]
