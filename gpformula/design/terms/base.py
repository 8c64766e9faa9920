"""What the builder of a kind of term answers, and what builders share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar, Generic, TypeVar

from gpformula.columns import Need, Role
from gpformula.design.draft import Draft, Side
from gpformula.design.priors.prior import Prior
from gpformula.formula import columns_of, tree

T = TypeVar("T")


class TermBuilder(ABC, Generic[T]):
    """Turns one kind of the formula's nodes into blocks and their labelled hyperparameters."""

    #: One spelling for each kind of block and of prior that it builds, on both sides of any size
    #: at which a solver changes. The tests fit every pair of them. `{x}` and `{z}` stand for
    #: numbers, `{rank}` for an ordered factor, and `{f}` for a factor of three levels. `g` and `h`
    #: have a dozen levels, `t` is the time within `g`, and `W` and `A` are matrices over `g`.
    examples: ClassVar[tuple[str, ...]]

    @abstractmethod
    def needs(self, term: T, where: str) -> Iterator[Need]:
        """The columns that the term reads. `where` is its text, for messages."""

    @abstractmethod
    def add(self, draft: Draft, side: Side, term: T) -> None: ...

    def prior_classes(self, term: T) -> tuple[str, ...]:
        """Those that only a model with such a term has, and that are otherwise free for columns."""
        return ()

    def widening(self, draft: Draft, side: Side, term: T) -> float:
        """How many times the response's spread the term may reach where no row shows it."""
        return 1.0


def amplitude_prior(unit: float) -> Prior:
    return Prior("student_t", (3.0, 0.0, unit))


def quantity_needs(expression: tree.Expression, where: str, bare: Role) -> Iterator[Need]:
    """`bare` is the role of a column that stands alone."""
    role = bare if isinstance(expression, tree.Column) else Role.QUANTITY
    return (Need(name, role, where) for name in columns_of(expression))


def atom_needs(atom: tree.Atom, where: str, bare: Role = Role.LINEAR) -> Iterator[Need]:
    if isinstance(atom, tree.AsFactor):
        yield Need(atom.column, Role.FACTOR, where)
    elif isinstance(atom, tree.Expansion):
        for each in atom.inputs:
            yield from quantity_needs(each, where, Role.NUMBER)
    else:
        yield from quantity_needs(atom, where, bare)


def factor_needs(factor: tree.Factor, where: str) -> Iterator[Need]:
    if isinstance(factor, tree.Gp):
        for each in factor.inputs:
            needs = quantity_needs(each, where, Role.NUMBER)
            yield from (replace(need, optional=factor.onset is not None) for need in needs)
        for by in factor.by:
            yield from factor_needs(by, where)
    elif isinstance(factor, tree.By):
        yield from atom_needs(factor.variable, where, Role.BY)
    else:
        yield Need(factor.column, Role.FACTOR, where)


def declare_scale(draft: Draft, side: Side, label: str) -> str:
    """An sd of the block being built, in the predictor's units. Returns its name."""
    unit, name = side.scale.unit, f"{label}_{draft.tag}"
    return draft.hyper(name, side.classes(label), amplitude_prior(unit), unit, start=unit / 2).name
