"""The frozen syntax tree of a formula, with `*`, `/` and parentheses already expanded."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TypeAlias

# Expressions: what is computed from the columns, row by row.


@dataclass(frozen=True)
class Column:
    name: str


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True)
class Apply:
    """An operator (`+`, `**`, `<`, `neg`...) or an allowed function (`log`, `I`, `scale`...)."""

    function: str
    arguments: tuple[Expression, ...]


Expression: TypeAlias = Column | Number | Apply

# Atoms: the factors of a linear term.


@dataclass(frozen=True)
class AsFactor:
    """`C(g)`: the column is a factor whatever it holds."""

    column: str
    reference: str | None = None


@dataclass(frozen=True)
class Expansion:
    """`poly`, `bs`, `cr` or `te`: several columns from one input (two or more for `te`)."""

    function: str
    inputs: tuple[Expression, ...]
    options: tuple[tuple[str, bool | int | float | str | tuple[float, ...]], ...] = ()


Atom: TypeAlias = Expression | AsFactor | Expansion

# The factors of a kernel term.


@dataclass(frozen=True)
class By:
    """A plain factor of a product: one curve per level, or a numeric multiplier."""

    variable: Expression | AsFactor


@dataclass(frozen=True)
class ZeroSum:
    column: str


@dataclass(frozen=True)
class CompSym:
    column: str


@dataclass(frozen=True)
class Given:
    """`gr(g, cov=A)`; `matrix` is the key in `data2`."""

    column: str
    matrix: str


@dataclass(frozen=True)
class Mask:
    column: str
    levels: tuple[str | float | bool, ...]


@dataclass(frozen=True)
class Gp:
    """`gp(...)`. `k`, `c` and `bounds` hold one entry per input (one `k` on the sphere).

    `approx` is as it was written; `form` also counts the arguments that imply one.
    """

    inputs: tuple[Expression, ...]
    by: tuple[Factor, ...] = ()
    k: tuple[int, ...] | None = None
    c: tuple[float, ...] | None = None
    cov: str = "exp_quad"
    period: float | None = None
    iso: bool = False
    share: bool = True
    bounds: tuple[tuple[float | str, float | str], ...] | None = None
    domain: str = "box"
    name: str | None = None
    nu: float | None = None
    approx: str = "auto"
    neighbours: int | None = None
    onset: float | str | None = None
    warp: bool = False
    center: bool = False
    monotone: str | None = None

    @property
    def form(self) -> str:
        """The representation asked for: "auto", "hsgp", "exact", "nngp" or "markov"."""
        if self.k or self.c or self.warp or self.center or self.onset is not None:
            return "hsgp"
        return "nngp" if self.neighbours else self.approx


Factor: TypeAlias = Gp | By | ZeroSum | CompSym | Given | Mask

# Terms.


@dataclass(frozen=True)
class Linear:
    atoms: tuple[Atom, ...]


@dataclass(frozen=True)
class Product:
    """A kernel term. `name` is its label, before the prefix of another parameter's formula.

    `named` says that the label comes from a `name=`, which takes no such prefix.
    """

    factors: tuple[Factor, ...]
    name: str
    named: bool = False


@dataclass(frozen=True)
class Varying:
    """`(intercept + slopes || a:b)`. `(1 | a/b)` is two of these.

    It is `correlated` if it has slopes and was written with `|`.
    """

    intercept: bool
    slopes: tuple[Linear, ...]
    group: tuple[str, ...]
    matrix: str | None = None
    student: bool = False
    correlated: bool = False


@dataclass(frozen=True)
class Smooth:
    """`s()` or `t2()`. `bs` and `k` have an entry per margin, and `bounds` per cyclic one.

    `name` and `named` are as in `Product`.
    """

    function: str
    inputs: tuple[Expression, ...]
    bs: tuple[str, ...]
    by: By | None = None
    k: tuple[int, ...] | None = None
    bounds: tuple[tuple[float | str, float | str], ...] | None = None
    name: str = ""
    named: bool = False


@dataclass(frozen=True)
class Monotonic:
    """`mo(x)`, times the factors of a linear term."""

    column: str
    times: tuple[Atom, ...] = ()


@dataclass(frozen=True)
class Ar:
    """`ar(time, gr=a:b, p=)`."""

    time: Expression
    group: tuple[str, ...] = ()
    p: int = 1


@dataclass(frozen=True)
class Car:
    """`car(W, gr=g, type=)`; `matrix` is the key in `data2`."""

    matrix: str
    group: str
    type: str = "escar"


@dataclass(frozen=True)
class Strata:
    """`strata(a, b)`."""

    columns: tuple[str, ...]


Term: TypeAlias = Linear | Product | Varying | Smooth | Monotonic | Ar | Car | Strata


@dataclass(frozen=True)
class RightSide:
    intercept: bool
    terms: tuple[Term, ...]
    offsets: tuple[Expression, ...] = ()


@dataclass(frozen=True)
class LeftSide:
    """The response and its additions.

    `keep_sigma` is the `sigma=` of `se`, `upper` the second argument of `cens`, and `lb` and `ub`
    those of `trunc`. `Surv(start, response, status)` stands for `cens` and `lb`.
    """

    response: Expression
    trials: Expression | None = None
    cens: Expression | None = None
    weights: Expression | None = None
    se: Expression | None = None
    keep_sigma: bool = False
    upper: Expression | None = None
    lb: Expression | None = None
    ub: Expression | None = None
    status: Expression | None = None
    start: Expression | None = None

    @property
    def additions(self) -> tuple[str, ...]:
        """The names of those in use."""
        given = {"trials": self.trials, "cens": self.cens or self.status}
        given |= {"trunc": self.lb or self.ub or self.start, "weights": self.weights, "se": self.se}
        return tuple(name for name, value in given.items() if value is not None)


@dataclass(frozen=True)
class Nonlinear:
    """The right side of a non-linear formula, in which a `Column` may also be a parameter.

    `links` pairs each parameter with its link, and `columns` are the other names. `places` has, for
    every name in it or with a formula, the line with a caret under that name.
    """

    expression: Expression
    links: tuple[tuple[str, str], ...]
    columns: tuple[str, ...]
    places: dict[str, str] = field(compare=False)


@dataclass(frozen=True)
class Formula:
    """`others` pairs each further parameter with its own right side.

    If it is `nonlinear`, `right` is empty.
    """

    left: LeftSide
    right: RightSide
    others: tuple[tuple[str, RightSide], ...] = ()
    nonlinear: Nonlinear | None = None
