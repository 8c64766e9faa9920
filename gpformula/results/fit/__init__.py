"""The public face of a fitted model, with its methods in a module for each job."""

from gpformula.results.fit.whole import Fit, compare

__all__ = ["Fit", "compare"]
