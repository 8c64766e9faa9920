"""The solver of a term in the state-space form, whose cost is linear in the times."""

from gpformula.gaussian.solvers.markov.layout import MarkovLayout
from gpformula.gaussian.solvers.markov.solver import MarkovSolver

__all__ = ["MarkovLayout", "MarkovSolver"]
