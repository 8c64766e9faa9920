"""`strata(g)`, which the cox family reads before any term is built."""

from collections.abc import Iterator

from gpformula.columns import Need, Role
from gpformula.design.draft import Draft, Side
from gpformula.design.terms.base import TermBuilder
from gpformula.errors import FormulaError
from gpformula.formula import show
from gpformula.formula.tree import Strata


class StrataBuilder(TermBuilder[Strata]):
    examples = ()

    def needs(self, term: Strata, where: str) -> Iterator[Need]:
        return (Need(column, Role.FACTOR, where) for column in term.columns)

    def add(self, draft: Draft, side: Side, term: Strata) -> None:
        raise FormulaError(
            f'{show(term)} gives each level a baseline hazard, which only family="cox" has. Here, '
            'write the factor as a term, and give it to other parameters too, as in "shape ~ g".'
        )
