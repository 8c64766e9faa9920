"""Figures. Only this package imports matplotlib, and it is imported only to draw."""

from gpformula.results.plots.covariances import plot_covariances
from gpformula.results.plots.effects import plot_effects
from gpformula.results.plots.parameters import plot_coefficients, plot_parameters
from gpformula.results.plots.replicates import plot_replicates
from gpformula.results.plots.residuals import plot_residuals

__all__ = [
    "plot_coefficients",
    "plot_covariances",
    "plot_effects",
    "plot_parameters",
    "plot_replicates",
    "plot_residuals",
]
