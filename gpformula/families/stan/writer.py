"""Stan text for a likelihood, from a family's expressions."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpformula.arrays import Array
from gpformula.families.links import IDENTITY, Link
from gpformula.families.stan.library import called_functions

_VARIABLE = re.compile(r"\b[A-Za-z]\w*\b(?!\s*\()")


@dataclass(frozen=True)
class StanLikelihood:
    """The likelihood's share of a Stan program and of its data."""

    functions: str
    declarations: list[str]
    statements: list[str]
    data: dict[str, Any]
    uses_glm: bool


@dataclass(frozen=True)
class Forms:
    """One log probability, in the ways that Stan can write it. At least one is given."""

    #: For one row. Needs a loop.
    row: str | None = None
    #: Summed over rows, and also valid for one. Not for counts in a subset that may be empty:
    #: stanli refuses an empty array of integers here.
    total: str | None = None
    #: A vector with an element per row, so weights need no loop.
    rows: str | None = None

    @classmethod
    def of(cls, forms: "Forms | str") -> "Forms":
        return cls(row=forms) if isinstance(forms, str) else forms

    @property
    def one_row(self) -> str:
        return self.row or self.total or ""


@dataclass(frozen=True)
class Part:
    """The rows that share one expression: all rows, or the masked ones under a name."""

    forms: Forms | str
    name: str | None = None
    mask: Array | None = None
    #: The data that stand for `y` in the expression.
    at: str = "y"
    #: Whether the log probability is taken from the target, as that of a truncation is.
    divides: bool = False


@dataclass(frozen=True)
class Variable:
    """What a name in a family's expression stands for in the program."""

    identifier: str
    per_row: bool = True
    link: Link = IDENTITY
    ceiling: float = math.inf
    #: Data that are added in quadrature.
    se: str | None = None

    def expression(self, scale: str, index: str) -> str:
        eta = self.identifier + (index if self.per_row else "")
        if math.isfinite(self.ceiling):
            eta = f"fmin({eta}, {self.ceiling!r})"
        if self.se is None:
            return self.link.stan(scale, eta)
        return IDENTITY.stan(scale, f"hypot({self.link.stan('', eta)}, {self.se}{index})")


@dataclass
class LikelihoodWriter:
    """Collects the data and statements of a likelihood."""

    variables: dict[str, Variable]
    own_functions: str = ""
    declarations: list[str] = field(default_factory=list)
    statements: list[str] = field(default_factory=list)
    data: dict[str, Any] = field(default_factory=dict)

    def column(self, name: str, values: Array, *, whole: bool = False) -> None:
        """Declare data with one value per row."""
        self.declarations.append(f"array[N] int {name};" if whole else f"vector[N] {name};")
        self.data[name] = np.asarray(values, dtype=np.int64 if whole else float)
        self.variables.setdefault(name, Variable(name))

    def add(self, parts: Sequence[Part]) -> None:
        """Add each part's log probability, times any weights, to the target."""
        for part in parts:
            self._declare_rows(part)
            forms, index = Forms.of(part.forms), f"[{part.name}]" if part.name else ""
            if forms.total and "weights" not in self.data:
                self.statements.append(
                    self._increment(part, self.fill(forms.total, index, part.at))
                )
            elif forms.rows:
                total = self._sum(forms.rows, part)
                self.statements.append(self._increment(part, total))
            else:
                self._loop(part, [], self.fill(forms.one_row, "[i]", part.at))

    def add_between(self, lower: Part, upper: Part, factor: str) -> None:
        """Add log P(lower.at < Y <= upper.at), from the ccdf in `lower` and the cdf in `upper`.

        `factor` is blank, or more terms for each row.
        """
        self._declare_rows(lower)
        (above_lower, above_upper), (below_lower, below_upper) = (
            [self.fill(Forms.of(part.forms).one_row, "[i]", at) for at in (lower.at, upper.at)]
            for part in (lower, upper)
        )
        lines = [
            f"real log_p = {below_lower};",
            "// The difference is taken in the nearer tail, where it keeps its digits.",
            "if (log_p < log(0.5)) {",
            f"  log_p = log_diff_exp({below_upper}, log_p);",
            "} else {",
            f"  log_p = log_diff_exp({above_lower}, {above_upper});",
            "}",
        ]
        self._loop(lower, lines, "log_p" + self.fill(factor, "[i]"))

    def _declare_rows(self, part: Part) -> None:
        if part.mask is not None:
            positions = np.flatnonzero(part.mask) + 1
            self.declarations += [f"int N_{part.name};", f"array[N_{part.name}] int {part.name};"]
            self.data |= {f"N_{part.name}": len(positions), f"{part.name}": positions}

    def _sum(self, template: str, part: Part) -> str:
        index, weighted = f"[{part.name}]" if part.name else "", "weights" in self.data
        text = self.fill(template, index, part.at)
        if text == self.fill(template, "[i]", part.at):  # one number serves all rows
            return f"{f'sum(weights{index})' if weighted else f'N_{part.name}'} * ({text})"
        return f"dot_product(weights{index}, {text})" if weighted else f"sum({text})"

    def _loop(self, part: Part, lines: Sequence[str], term: str) -> None:
        term = f"weights[i] * ({term})" if "weights" in self.data else term
        body = (f"  {line}" for line in (*lines, self._increment(part, term)))
        self.statements += [f"for (i in {part.name or '1:N'}) {{", *body, "}"]

    def _increment(self, part: Part, term: str) -> str:
        return f"target += -({term});" if part.divides else f"target += {term};"

    def fill(
        self, template: str, index: str = "", at: str = "y", extra: Mapping[str, str] | None = None
    ) -> str:
        """A family's expression in the program's own variables, at the indexed rows."""

        def replace(match: re.Match[str]) -> str:
            scale, _, name = match[0].rpartition("_")
            if name in self.variables and scale in ("", "log", "logit"):
                return self.variables[at if name == "y" else name].expression(scale, index)
            return (extra or {}).get(match[0], match[0])

        return _VARIABLE.sub(replace, _specialise(template, self._scalars))

    def result(self, *, uses_glm: bool = False) -> StanLikelihood:
        library = called_functions("\n".join(self.statements), self.own_functions)
        texts = [*(_specialise(text, self._scalars) for text in library), self.own_functions]
        functions = "\n".join(text.strip("\n") + "\n" for text in texts if text.strip())
        return StanLikelihood(functions, self.declarations, self.statements, self.data, uses_glm)

    @property
    def _scalars(self) -> list[str]:
        return [name for name, v in self.variables.items() if not v.per_row and v.se is None]


def _specialise(text: str, scalars: Collection[str]) -> str:
    """Rewrite Stan text in which every parameter is a vector, for those that are one number.

    This lets Stan compute lgamma(shape) once rather than for each row. So that it works, a
    fragment writes a parameter on the left of `.*` and keeps it out of local variables of its own.
    """
    for name in scalars:
        text = re.sub(rf"\bvector {name}\b", f"real {name}", text)
        text = re.sub(rf"\b{name} \.\*", f"{name} *", text)
    return text
