"""A `gp()` beyond its data, where the basis no longer stands for the kernel."""

from gpformula.results.prediction.forecast.box import Box
from gpformula.results.prediction.forecast.choice import Forecast, forecast_of
from gpformula.results.prediction.forecast.coupling import continued
from gpformula.results.prediction.forecast.term import beyond_data, open_kernels

__all__ = ["Box", "Forecast", "beyond_data", "continued", "forecast_of", "open_kernels"]
