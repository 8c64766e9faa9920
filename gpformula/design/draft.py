"""A design while it is being put together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpformula.columns import Rows, Schema, Source
from gpformula.design.blocks.base import TermBlock
from gpformula.design.blocks.linear import LinearBlock
from gpformula.design.design import Feature, PriorRow
from gpformula.design.inputs.groupings import Grouping, learn_grouping
from gpformula.design.inputs.quantities import FromOnset, Quantity, learn_quantity, summarise
from gpformula.design.inputs.summary import Summary
from gpformula.design.priors.hypers import Hyper, make_hyper
from gpformula.design.priors.prior import Prior, PriorBook
from gpformula.design.units import Scale
from gpformula.errors import DataError
from gpformula.families import Likelihood, Parameter
from gpformula.formula import show
from gpformula.formula.tree import Expression, RightSide


@dataclass(frozen=True)
class Side:
    """The predictor that a right side is being built for.

    Labels start with `prefix`; a prior class is looked up behind each of `class_prefixes`.
    `measured` says that the unit of `scale` is the response's spread, not a link's own 1.
    """

    predictor: str
    prefix: str
    class_prefixes: tuple[str, ...]
    scale: Scale
    typical: float
    measured: bool
    right: RightSide
    likelihood: Likelihood

    @property
    def main(self) -> bool:
        """Whether it is built from the first formula."""
        return self.predictor in self.likelihood.main_predictors

    def name_of(self, name: str, given: bool) -> str:
        """One formula serves all classes, so even a given name needs the class's prefix."""
        return name if given and not self.main else self.prefix + name

    def classes(self, name: str) -> list[str]:
        return [prefix + name for prefix in self.class_prefixes]

    def spellings(self, name: str) -> list[str]:
        """A term's name, then without its prefix if it has a copy for each response class."""
        shared = self.prefix and "" in self.class_prefixes
        return [name, name.removeprefix(self.prefix)] if shared else [name]


@dataclass
class Draft:
    schema: Schema
    source: Source
    book: PriorBook
    matrices: Mapping[str, Any]
    #: The family's own, which are declared after the terms'.
    parameters: Sequence[Parameter] = ()
    inputs: dict[str, Feature] = field(default_factory=dict)
    blocks: list[LinearBlock | TermBlock] = field(default_factory=list)
    hypers: list[Hyper] = field(default_factory=list)
    priors: list[PriorRow] = field(default_factory=list)
    #: The inputs of smooth terms that have been searched for codes, so that each warns once.
    inspected: set[str] = field(default_factory=set)
    #: By block, the fields that the user asked for: their neighbours, or None if exact.
    forms: dict[int, int | None] = field(default_factory=dict)
    #: By block, the position of the inner kernel that the user asked to have in state space.
    markov: dict[int, int] = field(default_factory=dict)
    _quantities: dict[str, tuple[Quantity, Summary]] = field(default_factory=dict)

    @property
    def tag(self) -> str:
        """The number of the block being built, as it stands in Stan identifiers."""
        return str(len(self.blocks) + 1)

    def rows_for(self, name: str) -> Rows:
        """All the rows, for the term of this name."""
        if not self.source.in_memory:
            raise DataError(f"{name} needs the rows in memory: pass data.compute().")
        return self.source.rows

    def quantity(self, expression: Expression) -> tuple[str, Summary]:
        key = show(expression)
        if key not in self._quantities:
            quantity = learn_quantity(expression, self.source)
            self._quantities[key] = quantity, summarise(quantity, self.source)
        self.inputs[key], summary = self._quantities[key]
        return key, summary

    def from_onset(self, key: str, expression: Expression, onset: float) -> Summary:
        """Of the input `key`, which is the expression held at `onset` until it passes that."""
        if key not in self._quantities:
            quantity = FromOnset(expression, {}, onset)
            self._quantities[key] = quantity, replace(summarise(quantity, self.source), low=onset)
        self.inputs[key], summary = self._quantities[key]
        return summary

    def grouping(self, factors: tuple[str, ...]) -> tuple[str, Grouping]:
        key = f"levels of {factors!r}"
        if key not in self.inputs:
            self.inputs[key] = learn_grouping(factors, self.source)
        grouping = self.inputs[key]
        assert isinstance(grouping, Grouping)
        return key, grouping

    def hyper(
        self,
        name: str,
        keys: Sequence[str],
        default: Prior,
        unit: float = 1.0,
        bounds: tuple[float, float] = (0.0, np.inf),
        start: float | None = None,
        after: str | None = None,
    ) -> Hyper:
        """Declare a labelled hyperparameter. `keys` are its label, then the wider prior keys."""
        prior = self.book.choose(keys, default)
        self.hypers.append(make_hyper(name, keys[0], prior, Scale(0.0, unit), bounds, start, after))
        self.priors.append(PriorRow(keys[0], str(prior), prior.from_user))
        return self.hypers[-1]
