"""A `gp()` beyond its data, where the basis no longer stands for the kernel."""

from gpformula.results.prediction.forecast.box import Box
from gpformula.results.prediction.forecast.term import Forecast, beyond_data, open_kernels

__all__ = ["Box", "Forecast", "beyond_data", "open_kernels"]
