"""Structure that is left in the residuals along a term's inputs. The search uses no basis."""

from gpformula.results.checks.structure.check import ResidualCheck
from gpformula.results.checks.structure.warps import warp_notes

__all__ = ["ResidualCheck", "warp_notes"]
