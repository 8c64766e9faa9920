"""Formula text to a frozen syntax tree and back. Nothing here sees data or evaluates Python."""

from gpformula.formula.parser import parse
from gpformula.formula.printing import gp_label, show, show_formula
from gpformula.formula.reads import columns_of

__all__ = ["columns_of", "gp_label", "parse", "show", "show_formula"]
