"""Average effects: slopes and contrasts at each row, averaged over the rows draw by draw."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.design.inputs.groupings import Grouping
from gpformula.design.terms.monotonic import Rank
from gpformula.errors import DataError, Error, listing
from gpformula.families import Response
from gpformula.results.covariates import atoms_of
from gpformula.results.draws import Comparison, Draws, Totals
from gpformula.results.effects.cells import Cells
from gpformula.results.effects.derivatives import Derivative
from gpformula.results.effects.question import By, Question, listed, with_classes
from gpformula.results.effects.result import Effects
from gpformula.results.panel import DataPoints, Dimension, Panel, abridged, value_text
from gpformula.results.prediction.estimand import Estimand
from gpformula.results.prediction.kinds import Etas, warn_of_undefined
from gpformula.results.prediction.predict import read_rows
from gpformula.results.table_in_use import RowValues, TableInUse
from gpformula.results.terms import columns_read
from gpformula.threads import single_threaded_blas

#: Levels above which a factor that has no linear term is taken for a grouping, such as subjects.
_MOST_LEVELS = 12


@dataclass(frozen=True, eq=False)
class _Chunk:
    """Some rows, with the draws of the whole model's predictors there."""

    rows: Rows
    response: Response
    eta: Etas


class _Change(Protocol):
    """How one column is moved, and what that does at each row."""

    name: str
    labels: list[str]
    notes: list[str]
    null: float
    #: How many arrays `at` gives.
    count: int

    def quantity(self, of: str) -> str: ...

    def at(self, chunk: _Chunk) -> Iterator[Array]:
        """What is averaged: each draws × rows, or draws × rows × classes."""

    def effects(self, means: list[Array], cells: Cells) -> list[Array]:
        """For each label, from the means within the cells."""


class _Slope:
    null, count = 0.0, 1

    def __init__(self, question: Question, estimand: Estimand, name: str, rows: Rows) -> None:
        self.name, self.labels, self.notes = name, ["slope"], list[str]()
        self._slope = Derivative(question, estimand, name, rows)

    def quantity(self, of: str) -> str:
        return f"Average change in {of} per {self._slope.unit}"

    def at(self, chunk: _Chunk) -> Iterator[Array]:
        yield self._slope.at(chunk.rows, chunk.response, chunk.eta)

    def effects(self, means: list[Array], cells: Cells) -> list[Array]:
        means[0][:, cells.weights.T @ self._slope.steep > 0] = np.nan
        return means


class _Contrast:
    """Every row set to each level in turn, against every row set to the first."""

    def __init__(
        self, question: Question, estimand: Estimand, name: str, rows: Rows, compare: Comparison
    ) -> None:
        self._estimand, self._compare, self.null = estimand, compare, compare.null
        self.name, self._covariates = name, (covariates := question.covariates)
        self._coded = name in covariates.factors
        if self._coded:
            reference = covariates.reference(name)
            self._levels = np.r_[reference, np.setdiff1d(covariates.seen(name), reference)]
        else:
            self._levels = np.unique(covariates.known(name))
        first, *others = map(value_text, covariates.shown(name, self._levels, self._coded))
        if not others:
            raise DataError(f"{name} has the one level {first!r}, so there is nothing to compare.")
        self.labels, self.count = [compare.label(x, first) for x in others], len(self._levels)
        terms = [term for term in question.terms if name in columns_read([term])]
        held = [term.name for term in terms if self._leaves_groups(atoms_of([term]), rows)]
        if len(held) == len(terms) and name not in columns_read(question.averaged):
            raise DataError(
                f"{name} acts only through {listing(held)}, whose groups each lie within some of "
                "its levels, so it cannot be changed alone."
            )
        self.notes = [f"Held at each row's own group: {abridged(held)}."] * bool(held)
        self._moved = estimand.keeping([term for term in terms if term.name not in held])
        for level in self._levels:
            self._moved.check(self._at(rows, level))

    def _leaves_groups(self, atoms: Iterable[Any], rows: Rows) -> bool:
        """Whether some level makes a group, of several factors, that does not exist."""
        return any(
            (atom.evaluate(self._at(rows, level)) < 0).any()
            for atom in atoms
            if isinstance(atom, Grouping) and len(atom.factors) > 1
            for level in self._levels
        )

    def _at(self, rows: Rows, level: Any) -> Rows:
        values = np.full(len(rows), level)
        if self._coded:
            rows = replace(rows, codes=rows.codes | {self.name: values})
            if self.name not in rows.numbers:
                return rows
            values = self._covariates.numbers_of(self.name, values)
        return replace(rows, numbers=rows.numbers | {self.name: values})

    def quantity(self, of: str) -> str:
        return f"Ratio of average {of}" if self._compare.ratio else f"Average difference in {of}"

    def at(self, chunk: _Chunk) -> Iterator[Array]:
        own = self._moved.latent.eta(chunk.rows)
        rest = {name: chunk.eta[name] - own[name] for name in own}
        for rows in (self._at(chunk.rows, level) for level in self._levels):
            eta = {name: rest[name] + x for name, x in self._moved.latent.eta(rows).items()}
            yield self._estimand.at(rows, chunk.response, eta=eta)

    def effects(self, means: list[Array], cells: Cells) -> list[Array]:
        return [self._compare(each, means[0]) for each in means[1:]]


def _has_levels(question: Question, name: str) -> bool:
    """Whether the column is compared level with level, and not by its slope."""
    covariates, terms = question.covariates, [*question.terms, *question.averaged]
    if name not in columns_read(terms):
        question.refuse_grouped([name])
        raise Error(f"kind={question.kind.name!r} does not depend on {name}. Choose another kind.")
    return (
        any(isinstance(x, Rank) and x.column == name for x in atoms_of(terms))
        or name in covariates.factors
        or set(np.unique(covariates.known(name))) == {0, 1}
    )


def _usual_columns(question: Question) -> list[str]:
    """The predictors, without exposures and without what only groups the rows."""
    covariates = question.covariates
    linear = columns_read(term for term in question.terms if term.kind == "linear")
    names = [
        name
        for term in (*question.terms, *question.averaged)
        if term.kind != "offset"
        for name in (*term.numbers, *(() if term.kind == "varying" else term.factors))
        if name in linear
        or name not in covariates.factors
        or 1 < len(covariates.seen(name)) <= _MOST_LEVELS
    ]
    if not names:
        raise Error("This model has no predictor to average over. For a grouping, name it in x=.")
    return list(dict.fromkeys(names))


def _panel(
    question: Question, change: _Change, cells: Cells, means: list[Array], note: str
) -> Panel:
    effects = change.effects(means, cells)
    label, cell = np.divmod(np.arange(len(effects) * len(cells.places)), len(cells.places))
    contrast = Dimension.of_labels(change.name, change.labels)
    # Beside the cells, the one label of a slope would tell nothing.
    shown = len(cells.dimensions) + (change.labels != ["slope"] or not cells.dimensions)
    panel = Panel(
        change.name,
        change.quantity(question.kind.label),
        (*cells.dimensions, contrast)[:shown],
        np.column_stack([cells.places[cell], label])[:, :shown],
        cells.shown(cell),
        Draws.of(np.concatenate(effects, axis=1)),
        question.interval,
        (note, *question.notes, *change.notes),
        DataPoints(reason="these are averages of differences"),
        {"contrast": contrast.shown[label]},
        change.null,
    )
    return with_classes(panel, question.kind)


@single_threaded_blas()
def average_effects(
    question: Question, table: TableInUse, x: By, by: By, new: Any, ratio: bool
) -> Effects:
    question.refuse_noise("average effect")
    fitted, compare = question.fitted, question.comparison(ratio)
    names = [question.covariates.name("x", each) for each in listed(x)] or _usual_columns(question)
    # A latent series is part of a row's own mean, and so of its effects under a curved link.
    estimand = question.estimand.keeping(
        [t for t in question.estimand.latent.terms if not t.residual]
    )
    if new is None:
        rows = fitted.source.random_rows
        response, values = fitted.design.outcome.evaluate(rows), table.at(fitted, rows)
    else:
        read, response = read_rows(estimand, question.kind.outcome, new, "")
        rows, values = read.rows, RowValues.of_new(fitted, new, read)
        if not len(rows):
            raise DataError("new has no row with a value in every column that the model reads.")
    weights = np.ones(len(rows)) if response.weights is None else response.weights
    cells = Cells.of(
        [values.named("by", each) for each in dict.fromkeys(listed(by))], weights, True
    )
    changes: list[_Change] = [
        _Contrast(question, estimand, name, rows, compare)
        if _has_levels(question, name)
        else _Slope(question, estimand, name, rows)
        for name in dict.fromkeys(names)
    ]
    if ratio and (numbers := [each.name for each in changes if each.null != 1]):
        raise Error(
            f"ratio=True compares levels, and {numbers[0]} is a number. Name factors in x=."
        )

    copies = sum(change.count for change in changes)
    totals = [[Totals(cells.weights, copies) for _ in range(each.count)] for each in changes]
    for span in estimand.chunks(len(rows), 4):
        chunk = _Chunk(some := rows.take(span), response.take(span), estimand.latent.eta(some))
        for change, own in zip(changes, totals, strict=True):
            for total, piece in zip(own, change.at(chunk), strict=True):
                total.add(span, piece)
    means = [[total.draws for total in own] for own in totals]
    undefined = sum(int(np.isnan(own[0].sum(axis=0)).sum()) for own in means)
    warn_of_undefined(undefined, fitted.design.likelihood)
    sampled = new is None and not fitted.source.in_memory
    note = f"Averaged over {'a random ' * sampled}{len(rows):,} rows."
    return Effects(
        [_panel(question, c, cells, m, note) for c, m in zip(changes, means, strict=True)]
    )
