"""Average effects: slopes and contrasts at each row, averaged over the rows draw by draw."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import sparse

from gpformula.arrays import Array
from gpformula.columns import Rows, TimeColumn
from gpformula.design.inputs.groupings import Grouping
from gpformula.design.terms.monotonic import Rank
from gpformula.errors import DataError, Error, listing
from gpformula.families import Response
from gpformula.results.covariates import atoms_of, columns_read
from gpformula.results.effects.derivatives import slope_draws, warn_of_rough_terms
from gpformula.results.effects.evaluation import with_classes
from gpformula.results.effects.question import Question
from gpformula.results.effects.result import Effects
from gpformula.results.fitted import Fitted
from gpformula.results.intervals import summarise_draws
from gpformula.results.panel import DataPoints, Dimension, Panel, abridged, value_text
from gpformula.results.prediction.kinds import warn_of_undefined
from gpformula.results.prediction.latent import Latent
from gpformula.results.prediction.predict import read_rows
from gpformula.results.table_in_use import TableInUse, raw_column
from gpformula.results.terms import choose_terms
from gpformula.threads import single_threaded_blas

#: Levels above which a factor that has no linear term is taken for a grouping, such as subjects.
_MOST_LEVELS = 12
#: Numbers held for the result, draws × contrasts × groups × classes: 800 MB.
_MOST_ENTRIES = 100_000_000

Names = str | Iterable[str] | None


@dataclass(frozen=True, eq=False)
class _Chunk:
    """Some rows, with the draws of the whole model's predictors there."""

    question: Question
    rows: Rows
    response: Response
    eta: dict[str, Array]

    def values(self, eta: dict[str, Array]) -> Array:
        unused = np.random.default_rng(0)  # no kind that is offered here draws anything
        return self.question.kind.draws(eta, self.response, self.question.fitted.scalars, unused)


class _Change(Protocol):
    """How one column is moved, and what that does at each row."""

    name: str
    labels: list[str]
    notes: list[str]

    def quantity(self, of: str) -> str: ...

    def effects(self, chunk: _Chunk) -> Iterator[Array]:
        """For each label: draws × rows, or draws × rows × classes."""


class _Slope:
    def __init__(self, question: Question, name: str) -> None:
        self.name, self.labels, self.notes = name, ["slope"], list[str]()
        warn_of_rough_terms(question, name)
        self._latent = Latent(question.fitted, [t for t in question.terms if name in t.numbers])
        is_time = isinstance(question.design.schema.numbers[name], TimeColumn)
        self._unit = "day" if is_time else f"unit of {name}"

    def quantity(self, of: str) -> str:
        return f"Average change in {of} per {self._unit}"

    def effects(self, chunk: _Chunk) -> Iterator[Array]:
        yield slope_draws(
            chunk.question, self._latent, chunk.rows, self.name, chunk.values, chunk.eta
        )


class _Contrast:
    """Every row set to each level in turn, less every row set to the first."""

    def __init__(self, question: Question, name: str, rows: Rows) -> None:
        self.name, self._covariates = name, (covariates := question.covariates)
        self._coded = name in covariates.factors
        if self._coded:
            reference = covariates.reference(name)
            self._levels = np.r_[reference, np.setdiff1d(covariates.seen(name), reference)]
        else:
            self._levels = np.unique(covariates.rows.numbers[name])
        first, *others = map(value_text, covariates.shown(name, self._levels, self._coded))
        if not others:
            raise DataError(f"{name} has the one level {first!r}, so there is nothing to compare.")
        self.labels = [f"{other} - {first}" for other in others]
        terms = [term for term in question.terms if name in columns_read([term])]
        held = [term.name for term in terms if self._leaves_groups(atoms_of([term]), rows)]
        if len(held) == len(terms):
            raise DataError(
                f"{name} acts only through {listing(held)}, whose groups each lie within some of "
                "its levels, so it cannot be changed alone."
            )
        self.notes = [f"Held at each row's own group: {abridged(held)}."] * bool(held)
        self._latent = Latent(question.fitted, [term for term in terms if term.name not in held])
        for level in self._levels:
            self._latent.check(self._at(rows, level))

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
        return f"Average difference in {of}"

    def effects(self, chunk: _Chunk) -> Iterator[Array]:
        own = self._latent.eta(chunk.rows)
        rest = {name: chunk.eta[name] - own[name] for name in own}

        def values(level: Any) -> Array:
            moved = self._latent.eta(self._at(chunk.rows, level))
            return chunk.values({name: rest[name] + moved[name] for name in rest})

        first = values(self._levels[0])
        return (values(level) - first for level in self._levels[1:])


def _change(question: Question, name: str, rows: Rows) -> _Change:
    covariates = question.covariates
    if name not in columns_read(question.terms):
        raise Error(f"kind={question.kind.name!r} does not depend on {name}. Choose another kind.")
    stepped = any(isinstance(x, Rank) and x.column == name for x in atoms_of(question.terms))
    if (
        stepped
        or name in covariates.factors
        or set(np.unique(covariates.rows.numbers[name])) == {0, 1}
    ):
        return _Contrast(question, name, rows)
    return _Slope(question, name)


def _usual_columns(question: Question) -> list[str]:
    """The predictors, without exposures and without what only groups the rows."""
    covariates = question.covariates
    linear = columns_read(term for term in question.terms if term.kind == "linear")
    names = [
        name
        for term in question.terms
        if term.kind != "offset"
        for name in (*term.numbers, *(() if term.kind == "varying" else term.factors))
        if name in linear
        or name not in covariates.factors
        or 1 < len(covariates.seen(name)) <= _MOST_LEVELS
    ]
    if not names:
        raise Error("This model has no predictor to average over. For a grouping, name it in x=.")
    return list(dict.fromkeys(names))


def _listed(names: Names) -> list[Any]:
    return list(names or ()) if names is None or pd.api.types.is_list_like(names) else [names]


def _grouping(question: Question, rows: Rows, by: object, outside: pd.Index | None) -> pd.Series:
    """A column to average within, as a Categorical in its order."""
    if outside is not None:
        codes, levels = pd.factorize(outside, sort=True)
        if (codes < 0).any():
            raise DataError(f"by={by!r} lacks a value in {(codes < 0).sum():,} rows. Fill them in.")
        return pd.Series(pd.Categorical.from_codes(codes, list(levels)), name=by)
    covariates = question.covariates
    name = covariates.name("by", by)
    if name in rows.codes:
        codes, levels = (
            rows.codes[name],
            question.design.schema.factors[name].display(rows.levels[name]),
        )
    else:
        values, codes = np.unique(rows.numbers[name], return_inverse=True)
        levels = covariates.shown(name, values, coded=False)
    return pd.Series(
        pd.Categorical.from_codes(codes, levels), name=name
    ).cat.remove_unused_categories()


@dataclass(frozen=True, eq=False)
class _Groups:
    """`places` is groups × dimensions, and `shares` rows × groups, with columns that sum to one."""

    dimensions: list[Dimension]
    places: Array
    shares: sparse.csr_array

    @classmethod
    def of(cls, columns: Sequence[pd.Series], weights: Array) -> "_Groups":
        codes = np.column_stack([np.zeros(len(weights), int), *(x.cat.codes for x in columns)])
        rows = np.flatnonzero(weights)
        places, group = np.unique(codes[rows], axis=0, return_inverse=True)
        share = weights[rows] / np.bincount(group.ravel(), weights[rows])[group.ravel()]
        shares = sparse.csr_array((share, (rows, group.ravel())), (len(weights), len(places)))
        dimensions = [Dimension.of_labels(x.name, x.cat.categories) for x in columns]
        if dimensions and dimensions[0].shown.dtype.kind in "fmM":
            dimensions[0] = replace(dimensions[0], continuous=len(dimensions[0]) > _MOST_LEVELS)
        return cls(dimensions, places[:, 1:], shares)


def _panel(question: Question, change: _Change, groups: _Groups, totals: Array, note: str) -> Panel:
    """`totals` is contrasts × groups × draws × classes."""
    summary = summarise_draws(np.moveaxis(totals, 2, 0), question.prob)
    warn_of_undefined(int(np.isnan(summary["estimate"]).sum()), question.design.likelihood)
    label, group = np.divmod(np.arange(len(totals) * len(groups.places)), len(groups.places))
    contrast, places = Dimension.of_labels(change.name, change.labels), groups.places[group]
    # Beside the groups, the one label of a slope would tell nothing.
    shown = len(groups.dimensions) + (change.labels != ["slope"] or not groups.dimensions)
    panel = Panel(
        change.name,
        change.quantity(question.quantity),
        (*groups.dimensions, contrast)[:shown],
        np.column_stack([places, label])[:, :shown],
        {each.name: each.shown[places[:, at]] for at, each in enumerate(groups.dimensions)},
        summary,
        question.prob,
        (note, *change.notes),
        DataPoints(reason="these are averages of differences"),
        {"contrast": contrast.shown[label]},
        signed=True,
    )
    return with_classes(panel, question.kind)


@single_threaded_blas()
def average_effects(
    fitted: Fitted, table: TableInUse, x: Names, by: Names, new: Any, kind: str, prob: float
) -> Effects:
    question = Question(fitted, None, kind, None, prob)
    if kind == "response":
        raise Error('A new observation has no average effect. Use kind="mean" or kind="linear".')
    covariates, design = question.covariates, fitted.design
    names = [covariates.name("x", each) for each in _listed(x)] or _usual_columns(question)
    # A latent series is part of a row's own mean, and so of its effects under a curved link.
    series = [
        term
        for term in choose_terms(design)
        if term.predictor in question.kind.predictors
        and term.kind == "series"
        and design.blocks[term.block or 0].size
    ]
    latent, by = Latent(fitted, question.terms + series), list(dict.fromkeys(_listed(by)))
    if new is None:
        rows = fitted.source.random_rows
        response = design.outcome.evaluate(rows)
        outside = [None if name in covariates.names else table.column(fitted, name) for name in by]
    else:
        read, response = read_rows(latent, question.kind.outcome, new, "")
        rows, own = read.rows, columns_read(question.terms)
        outside = [None if name in own else raw_column(new, read, name) for name in by]
        if not len(rows):
            raise DataError("new has no row with a value in every column that the model reads.")
    weights = np.ones(len(rows)) if response.weights is None else response.weights
    groups = _Groups.of(
        [_grouping(question, rows, *x) for x in zip(by, outside, strict=True)], weights
    )
    changes = [_change(question, name, rows) for name in dict.fromkeys(names)]

    classes = len(design.likelihood.classes) if question.kind.per_class else 1
    shape = len(groups.places), latent.count, classes
    if (count := sum(len(change.labels) for change in changes)) * np.prod(shape) > _MOST_ENTRIES:
        raise DataError(
            f"{count:,} effects in each of {shape[0]:,} groups are too many. Ask for fewer in x=, "
            "or for coarser groups in by=."
        )
    totals = [np.zeros((len(change.labels), *shape)) for change in changes]
    for span in latent.chunks(len(rows), 4 * max(classes, len(design.predictors))):
        some, shares = rows.take(span), groups.shares[span]
        present = np.unique(shares.indices)
        chunk, means = (
            _Chunk(question, some, response.take(span), latent.eta(some)),
            shares[:, present].T,
        )
        for change, total in zip(changes, totals, strict=True):
            for at, effect in enumerate(change.effects(chunk)):
                by_row = np.moveaxis(effect, 1, 0).reshape(len(some), -1)
                total[at, present] += (means @ by_row).reshape(-1, *shape[1:])
    sampled = new is None and not fitted.source.in_memory
    note = f"Averaged over {'a random ' * sampled}{len(rows):,} rows."
    return Effects(
        [_panel(question, c, groups, t, note) for c, t in zip(changes, totals, strict=True)]
    )
