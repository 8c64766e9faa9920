"""A fit evaluated on grids: conditional effects, terms alone, slopes, contrasts and totals."""

from gpformula.results.effects.aggregates import aggregate
from gpformula.results.effects.alone import components
from gpformula.results.effects.averages import average_effects
from gpformula.results.effects.conditional import conditional_effects
from gpformula.results.effects.derivatives import slopes
from gpformula.results.effects.differences import contrasts
from gpformula.results.effects.question import Question
from gpformula.results.effects.result import Effects
from gpformula.results.effects.survival import survival

__all__ = [
    "Effects",
    "Question",
    "aggregate",
    "average_effects",
    "components",
    "conditional_effects",
    "contrasts",
    "slopes",
    "survival",
]
