"""How each column was read at training."""

from dataclasses import dataclass, field

from gpformula.columns.needs import Role
from gpformula.columns.types.factors import FactorColumn
from gpformula.columns.types.numeric import NumberColumn, TimeColumn


@dataclass(frozen=True)
class Schema:
    """The columns that a model uses. One column can be both a number and a factor.

    `factor_roles` lists, by column, the values of the roles under which it is a factor.
    The `optional` numbers may be missing, and are then NaN in the rows.
    """

    numbers: dict[str, NumberColumn | TimeColumn]
    factors: dict[str, FactorColumn]
    factor_roles: dict[str, tuple[str, ...]] = field(default_factory=dict)
    optional: tuple[str, ...] = ()

    def is_factor(self, column: str, role: Role) -> bool:
        """Whether a need of this role was met by a factor."""
        if role in (Role.LINEAR, Role.BY) and column in self.factors:
            return column not in self.numbers or role.value in self.factor_roles.get(column, ())
        return role is Role.FACTOR
