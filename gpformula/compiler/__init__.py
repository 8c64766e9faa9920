"""Design to a Stan program and its data."""

from gpformula.compiler.program import Program
from gpformula.compiler.rowwise import rowwise_program
from gpformula.compiler.weights import DiagonalStage, FullStage, RootStage, Stage

__all__ = [
    "DiagonalStage",
    "FullStage",
    "Program",
    "RootStage",
    "Stage",
    "rowwise_program",
]
