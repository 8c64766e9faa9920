"""Draws of an exact or nearest-neighbour term at any rows, by kriging."""

from gpformula.results.prediction.fields.part import FieldPart

__all__ = ["FieldPart"]
