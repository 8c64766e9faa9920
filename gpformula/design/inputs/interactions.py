"""Linear terms as columns. formulaic decides how factors are coded, from stand-ins alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from math import prod

import formulaic
import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.columns import Role, Rows, Schema, Source
from gpformula.design.inputs.groupings import Grouping, learn_grouping
from gpformula.design.inputs.quantities import Quantity, learn_quantity, summarise
from gpformula.design.inputs.splines import Spline, learn_spline, least_columns
from gpformula.errors import DataError, listing, suggestion
from gpformula.formula import show
from gpformula.formula.tree import AsFactor, Atom, Column, Expansion, Linear
from gpformula.kernels import row_product

MOST_COLUMNS = 2_000


@dataclass(frozen=True)
class Dummies:
    """Indicators of a factor's levels, but for the code `reference` if there is one."""

    text: str
    grouping: Grouping
    reference: int | None

    numbers = ()

    @property
    def factors(self) -> tuple[str, ...]:
        return self.grouping.factors

    @property
    def _coded(self) -> list[int]:
        return [code for code in range(len(self.grouping.levels)) if code != self.reference]

    @property
    def labels(self) -> tuple[str, ...]:
        mark, names = "" if self.reference is None else "T.", self.grouping.names
        return tuple(f"{self.text}[{mark}{names[code]}]" for code in self._coded)

    def evaluate(self, rows: Rows) -> Array:
        codes = self.grouping.evaluate(rows)
        if (codes < 0).any():
            raise self.grouping.unseen(
                rows, f"The linear term {self.text} has no value for others."
            )
        return (codes[:, None] == self._coded).astype(float)


@dataclass(frozen=True)
class Interaction:
    """The products of some atoms' columns, in the linear term `term`. No atom: the intercept."""

    term: str
    atoms: tuple[Quantity | Dummies | Spline, ...]

    @property
    def numbers(self) -> tuple[str, ...]:
        return tuple(name for atom in self.atoms for name in atom.numbers)

    @property
    def factors(self) -> tuple[str, ...]:
        return tuple(name for atom in self.atoms for name in atom.factors)

    @property
    def width(self) -> int:
        return prod(len(atom.labels) for atom in self.atoms)

    @property
    def labels(self) -> list[str]:
        backwards = product(*(atom.labels for atom in reversed(self.atoms)))
        return [":".join(reversed(parts)) or "Intercept" for parts in backwards]

    def evaluate(self, rows: Rows) -> Array:
        parts = (atom.evaluate(rows).reshape(len(rows), len(atom.labels)) for atom in self.atoms)
        return row_product([np.ones((len(rows), 1)), *reversed(list(parts))])


@dataclass(frozen=True)
class Slope:
    """One column of an interaction, as the multiplier of a varying slope."""

    interaction: Interaction
    column: int

    @property
    def numbers(self) -> tuple[str, ...]:
        return self.interaction.numbers

    @property
    def factors(self) -> tuple[str, ...]:
        return self.interaction.factors

    def evaluate(self, rows: Rows) -> Array:
        return self.interaction.evaluate(rows)[:, self.column]


def _factor_column(atom: Atom, schema: Schema) -> str | None:
    if isinstance(atom, AsFactor):
        return atom.column
    if isinstance(atom, Column) and schema.is_factor(atom.name, Role.LINEAR):
        return atom.name
    return None


def _learn_atom(
    atom: Atom, reduced: bool, schema: Schema, source: Source, intercept: bool
) -> Quantity | Dummies | Spline:
    if isinstance(atom, Expansion):
        return learn_spline(atom, source, reduced)
    column = _factor_column(atom, schema)
    if column is None:
        assert not isinstance(atom, AsFactor)
        quantity = learn_quantity(atom, source)
        if intercept:
            summarise(quantity, source).require_variation(quantity.text, "its coefficient", schema)
        return quantity
    grouping = learn_grouping((column,), source)
    names = grouping.names
    if reduced and len(names) < 2:
        raise DataError(
            f"{column} has the one level {names[0]!r}, so its effect cannot be estimated. "
            "Remove the term, or use rows with more levels."
        )
    reference = names[0]
    if isinstance(atom, AsFactor) and atom.reference is not None:
        reference = atom.reference
    if reference not in names:
        raise DataError(
            f"{show(atom)}: {column} has no level {reference!r}.{suggestion(reference, names)} "
            f"It has {listing(names)}."
        )
    return Dummies(show(atom), grouping, names.index(reference) if reduced else None)


def learn_interactions(
    terms: Sequence[Linear],
    intercept: bool,
    schema: Schema,
    source: Source,
    most: int = MOST_COLUMNS,
) -> list[Interaction]:
    """The columns of these terms, without the intercept's own; more than `most` are refused."""
    if not terms:
        return []
    atoms = list(dict.fromkeys(atom for term in terms for atom in term.atoms))
    names = {atom: f"v{i}" for i, atom in enumerate(atoms)}

    def spans_intercept(atom: Atom) -> bool:
        if isinstance(atom, Expansion):
            return bool(dict(atom.options).get("include_intercept"))
        return _factor_column(atom, schema) is not None

    for term in terms:
        columns = [_factor_column(atom, schema) for atom in term.atoms]
        cells = prod(max(len(schema.factors[c].levels), 2) for c in columns if c is not None)
        splines = prod(least_columns(a) for a in term.atoms if isinstance(a, Expansion))
        _check_width(max(cells - 1, 1) * splines, most, show(term))
    stand_ins = pd.DataFrame(
        {names[a]: pd.Categorical(["a", "b"]) if spans_intercept(a) else [0.0, 1.0] for a in atoms}
    )
    by_atoms = {frozenset(names[atom] for atom in term.atoms): term for term in terms}
    texts = (":".join(names[atom] for atom in term.atoms) for term in terms)
    formula = " + ".join([str(int(intercept)), *texts])
    learned: dict[tuple[Atom, bool], Quantity | Dummies | Spline] = {}
    interactions = []
    for row in formulaic.model_matrix(formula, stand_ins, context={}).model_spec.structure:
        written = by_atoms.get(frozenset(factor.expr for factor in row.term.factors))
        if written is None:
            continue
        for scoped in row.scoped_terms:
            keys = [(atoms[int(each.factor.expr[1:])], each.reduced) for each in scoped.factors]
            for key in keys:
                if key not in learned:
                    learned[key] = _learn_atom(*key, schema, source, intercept)
            interactions.append(Interaction(show(written), tuple(learned[key] for key in keys)))
    widest = max(interactions, key=lambda each: each.width)
    _check_width(sum(each.width for each in interactions), most, widest.term)
    return interactions


def _check_width(columns: int, most: int, term: str) -> None:
    if columns > most:
        raise DataError(
            f"The linear terms make {columns:,} columns or more; the limit here is {most:,}. "
            f"Simplify {term}: ask a spline for fewer, or put a factor with many levels after "
            "the bar of a varying term, as in (1 | g)."
        )
