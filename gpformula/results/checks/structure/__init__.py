"""Structure that is left in the residuals along a term's inputs. The search uses no basis."""

from gpformula.results.checks.structure.check import ResidualCheck

__all__ = ["ResidualCheck"]
