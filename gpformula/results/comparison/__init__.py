"""Cross-validation, and the ranking of models by it."""

from gpformula.results.comparison.backtests import backtest
from gpformula.results.comparison.forecasts import Backtest
from gpformula.results.comparison.leave_one_out import loo
from gpformula.results.comparison.ranking import compare
from gpformula.results.comparison.refits import kfold
from gpformula.results.comparison.scores import CrossValidation

__all__ = ["Backtest", "CrossValidation", "backtest", "compare", "kfold", "loo"]
