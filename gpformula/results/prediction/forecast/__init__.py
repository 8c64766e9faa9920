"""A `gp()` beyond its data, where the basis no longer stands for the kernel."""

from gpformula.results.prediction.forecast.term import Forecast, beyond_data, open_kernels

__all__ = ["Forecast", "beyond_data", "open_kernels"]
