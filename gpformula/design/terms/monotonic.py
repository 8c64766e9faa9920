"""`mo()`: an effect that rises or falls in steps, whose sizes are a simplex times a coefficient.

The model is that of Bürkner and Charpentier (2020). Given the simplex the effect is normal, of rank
one. The simplex is held as its stick-breaking shares, which are independent with beta priors.
"""

import operator
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Need, Role, Rows, describe_rows
from gpformula.design.blocks.base import TermBlock
from gpformula.design.blocks.roots import DenseRoot
from gpformula.design.design import PriorRow
from gpformula.design.draft import Draft, Side
from gpformula.design.inputs.groupings import Grouping
from gpformula.design.inputs.summary import Summary
from gpformula.design.priors.hypers import make_hyper
from gpformula.design.priors.prior import Joint, Prior
from gpformula.design.terms.base import TermBuilder, atom_needs
from gpformula.design.terms.linear import PRIOR_WIDTH
from gpformula.design.terms.varying import slope_columns
from gpformula.design.units import Scale
from gpformula.errors import DataError, PriorError, listing
from gpformula.formula import show, tree
from gpformula.kernels import Features, Kernel, Multiplier, StanExpression, Values, row_product
from gpformula.kernels.base import fragment

MOST_STEPS = 100
# Each level's own sd, as a share of the whole effect's: it makes the root invertible.
_FLOOR = 1e-7


@dataclass(frozen=True)
class Rank:
    """Each row's number of steps above the lowest level of an ordered factor, or above `low`."""

    column: str
    steps: int
    grouping: Grouping | None = None
    low: float = 0.0

    @property
    def numbers(self) -> tuple[str, ...]:
        return () if self.grouping else (self.column,)

    @property
    def factors(self) -> tuple[str, ...]:
        return (self.column,) if self.grouping else ()

    def evaluate(self, rows: Rows) -> Array:
        if self.grouping:
            if ((codes := self.grouping.evaluate(rows)) < 0).any():
                raise self.grouping.unseen(rows, f"mo({self.column}) has no value for others.")
            return codes
        rank = rows.numbers[self.column] - self.low
        if (outside := (rank.real < 0) | (rank.real > self.steps)).any():
            raise DataError(
                f"mo({self.column}) is defined from {self.low:g} to {self.low + self.steps:g}, "
                f"which leaves out {describe_rows(rows.index, outside)}. Clip {self.column} to "
                "that range, or use a term that extrapolates, such as s()."
            )
        return rank


@dataclass(frozen=True)
class Steps(Kernel):
    """A function for each level but the lowest, from the top down; straight between levels."""

    key: str
    steps: int

    @property
    def size(self) -> int:
        return self.steps

    @property
    def keys(self) -> tuple[str, ...]:
        return (self.key,)

    def basis(self, features: Features) -> Array:
        rank, levels = features[self.key][:, None], np.arange(self.steps, 0, -1)
        below = np.minimum(np.floor(rank.real), self.steps - 1)
        return (levels == below) * (below + 1.0 - rank) + (levels == below + 1) * (rank - below)


@dataclass(frozen=True)
class MonotonicBlock(TermBlock):
    """`inner` is the steps, and then any number that multiplies them. The first weight is the
    whole effect: normal with the sd `sd`, times the root of the hyperparameter `variance` if any.

    `unit` turns that weight into the mean step, in the data's units.
    """

    name: str
    predictor: str
    shares: tuple[str, ...]
    sd: float
    variance: str | None
    unit: float
    inner: tuple[Kernel, ...]

    dense = True

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple(key for kernel in self.inner for key in kernel.keys)

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        return (*self.shares, self.variance) if self.variance else self.shares

    @property
    def width(self) -> int:
        return len(self.shares) + 1

    def inner_basis(self, features: Features) -> Array:
        return row_product([kernel.basis(features) for kernel in self.inner])

    def _heights(self, values: Values) -> Array:
        """The share of the whole effect at each level but the lowest, from the bottom up."""
        left = np.zeros((*(np.shape(values[self.shares[0]]) if self.shares else ()), self.width))
        for at, name in enumerate(self.shares):
            left[..., at] = 1 - values[name]
        return 1 - np.cumprod(left, axis=-1)

    def root(self, values: Values) -> DenseRoot:
        heights = self._heights(values)
        root = np.tile(_FLOOR * np.eye(self.width), (*heights.shape[:-1], 1, 1, 1))
        root[..., 0, :, 0] = heights[..., ::-1]
        if self.variance:
            root = root * np.sqrt(values[self.variance])[..., None, None, None]
        return DenseRoot(self.sd * root)

    def stan(self, tag: str) -> StanExpression:
        sd = f"sd_{tag}" + (f" * sqrt({self.variance})" if self.variance else "")
        if not self.shares:
            return StanExpression(f"rep_matrix({sd}, 1, 1)", data={f"sd_{tag}": self.sd})
        return StanExpression(
            f"{sd} * monotonic_root([{', '.join(self.shares)}]', {_FLOOR})",
            (fragment("monotonic_root"),),
            {f"sd_{tag}": self.sd},
        )

    def report(self, values: Values, weights: Array) -> dict[str, Array]:
        steps = np.broadcast_to(np.diff(self._heights(values), prepend=0.0), weights.shape)
        found = {f"simo[{self.name}, {j}]": each for j, each in enumerate(steps.T, start=1)}
        return found | {self.name: self.unit * weights[:, 0]}


def _fractions(column: str, rows: Rows) -> int:
    return int(np.count_nonzero(rows.numbers[column] % 1))


def _rank(draft: Draft, column: str, name: str) -> Rank:
    ordering = f"pd.Categorical(data[{column!r}], categories=[...], ordered=True)"
    if draft.schema.is_factor(column, Role.LINEAR):
        grouping = draft.grouping((column,))[1]
        if not draft.schema.factors[column].ordered:
            raise DataError(
                f"{name} needs an order, but {column} is an unordered factor, with the levels "
                f"{listing(grouping.names)}. List them from lowest to highest: {ordering}."
            )
        if len(grouping.levels) < 2:
            raise DataError(f"{column} has the one level {grouping.names[0]!r}. Remove {name}.")
        # A level that no row has is still a step of the scale.
        if set(declared := draft.schema.factors[column].declared) >= set(grouping.names):
            grouping = Grouping((column,), tuple((label,) for label in declared))
        rank = Rank(column, len(grouping.levels) - 1, grouping)
    else:
        key, seen = draft.quantity(tree.Column(column))
        seen.require_variation(key, name, draft.schema)
        if draft.source.reduce(partial(_fractions, column), operator.add):
            raise DataError(
                f"{name} needs whole numbers or an ordered factor, but {column} has fractions. "
                f"For a few values write {ordering}; for a smooth curve, s({key})."
            )
        rank = Rank(column, int(seen.high - seen.low), low=seen.low)
    if rank.steps > MOST_STEPS:
        raise DataError(
            f"{name} has {rank.steps:,} steps; the limit is {MOST_STEPS}. Group the values into an "
            "ordered factor with fewer levels, or use s() or gp()."
        )
    return rank


def _as_normal(prior: Prior, name: str) -> tuple[float, Prior | None]:
    """The prior as a normal's sd, and the prior of a factor on its variance."""
    match prior.law, prior.arguments:
        case "normal", (0.0, sd):
            return sd, None
        case "student_t", (nu, 0.0, sd):
            return sd, Prior("inv_gamma", (nu / 2, nu / 2))
        case "cauchy", (0.0, sd):
            return sd, Prior("inv_gamma", (0.5, 0.5))
        case "double_exponential", (0.0, sd):
            return sd, Prior("exponential", (0.5,))
    raise PriorError(
        f"{name} cannot have the prior {prior}. Give {name!r} its own: a normal, student_t, cauchy "
        "or double_exponential that is centred on 0."
    )


def _declare_simplex(draft: Draft, side: Side, name: str, steps: int) -> tuple[str, ...]:
    keys = [*(f"simo[{each}]" for each in side.spellings(name)), *side.classes("simo")]
    prior = draft.book.joint(keys, Joint("dirichlet", (1.0,)))
    if isinstance(prior, Prior) or len(prior.arguments) not in (1, steps):
        raise PriorError(
            f"{keys[0]} has {steps} steps, and takes dirichlet() with one number or one for each, "
            f"not {prior}."
        )
    weights = np.broadcast_to(prior.arguments, steps)
    shares = tuple(f"share_{draft.tag}_{j}" for j in range(1, steps))
    for j, share in enumerate(shares):
        own, later = float(weights[j]), float(weights[j + 1 :].sum())
        label, beta = f"share of step {j + 1} of {name}", Prior("beta", (own, later))
        draft.hypers.append(make_hyper(share, label, beta, Scale(), (0, 1), own / (own + later)))
    text = str(prior) if shares else "constant(1)"
    draft.priors += [
        PriorRow(f"simo[{name}, {j + 1}]", text, prior.from_user) for j in range(steps)
    ]
    return shares


def _summary(rank: Rank, rows: Rows) -> Summary:
    return Summary.of(rank.evaluate(rows).astype(float))


class MonotonicBuilder(TermBuilder[tree.Monotonic]):
    examples = ("mo({rank})", "mo({rank}):{z}")

    def needs(self, term: tree.Monotonic, where: str) -> Iterator[Need]:
        for atom in (tree.Column(term.column), *term.times):
            yield from atom_needs(atom, where)

    def prior_classes(self, term: tree.Monotonic) -> tuple[str, ...]:
        return ("simo",)

    def add(self, draft: Draft, side: Side, term: tree.Monotonic) -> None:
        """In a product, one block for each column of the other factors."""
        alone = show(tree.Monotonic(term.column))
        rank = draft.inputs[alone] = _rank(draft, term.column, alone)
        spread = draft.source.reduce(partial(_summary, rank), Summary.__add__).sd / rank.steps
        # The other factors are coded as linear terms are, with mo(x) in the place of the intercept.
        same = [
            t for t in side.right.terms if isinstance(t, tree.Monotonic) and t.column == term.column
        ]
        columns: list[tuple[str, Multiplier | None]] = [(alone, None)]
        if term.times:
            products = [tree.Linear(each.times) for each in same if each.times]
            found = slope_columns(
                draft, products, len(products) < len(same), show(tree.Linear(term.times))
            )
            columns = [(f"{alone}:{label}", slope) for label, slope in found]
        for label, slope in columns:
            name = side.prefix + label
            unit = side.scale.unit / rank.steps / (slope.unit if slope else 1.0)
            default = Prior("normal", (0.0, PRIOR_WIDTH * unit / spread))
            keys = [*side.spellings(name), *side.spellings(side.prefix + show(term))]
            prior = draft.book.find(keys, ridge_keys=side.classes("b"))
            prior = prior if isinstance(prior, Prior) else default
            draft.priors.append(PriorRow(name, str(prior), prior.from_user))
            shares = _declare_simplex(draft, side, name, rank.steps)
            (sd, mixing), variance = _as_normal(prior, name), None
            if mixing:
                variance, about = f"variance_{draft.tag}", f"prior variance of {name}"
                draft.hypers.append(make_hyper(variance, about, mixing, Scale(), (0, np.inf), 1.0))
            inner = (Steps(alone, rank.steps), *([slope] if slope else []))
            draft.blocks.append(
                MonotonicBlock(name, side.predictor, shares, sd / unit, variance, unit, inner)
            )
