"""Stan text for a likelihood, from a family's expressions and fragments."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

import numpy as np

from gpformula.arrays import Array
from gpformula.families.links import IDENTITY, Link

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
    #: The file in stan/ that defines the functions which `rows` calls.
    fragment: str | None = None


@dataclass(frozen=True)
class Part:
    """The rows that share one expression: all rows, or the masked ones under a name."""

    forms: Forms | str
    name: str | None = None
    mask: Array | None = None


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
class Writer:
    """Collects the data and statements of a likelihood."""

    variables: dict[str, Variable]
    functions: list[str] = field(default_factory=list)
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
            if part.mask is not None:
                positions = np.flatnonzero(part.mask) + 1
                self.declarations += [
                    f"int N_{part.name};",
                    f"array[N_{part.name}] int {part.name};",
                ]
                self.data |= {f"N_{part.name}": len(positions), f"{part.name}": positions}
            forms = Forms(row=part.forms) if isinstance(part.forms, str) else part.forms
            self._add(forms, part.name)

    def _add(self, forms: Forms, subset: str | None) -> None:
        index = f"[{subset}]" if subset else ""
        weighted = "weights" in self.data
        if forms.total and not weighted:
            self.statements.append(f"target += {self.fill(forms.total, index)};")
        elif forms.rows:
            reduce = f"dot_product(weights{index}, " if weighted else "sum("
            self.statements.append(f"target += {reduce}{self.fill(forms.rows, index)});")
            if forms.fragment:
                self._include(forms.fragment)
        else:
            term = self.fill(forms.row or forms.total or "", "[i]")
            self.statements += [
                f"for (i in {subset or '1:N'}) {{",
                f"  target += weights[i] * ({term});" if weighted else f"  target += {term};",
                "}",
            ]

    def fill(self, template: str, index: str = "", extra: Mapping[str, str] | None = None) -> str:
        """A family's expression in the program's own variables, at the indexed rows."""

        def replace(match: re.Match[str]) -> str:
            scale, _, name = match[0].rpartition("_")
            if name in self.variables and scale in ("", "log", "logit"):
                return self.variables[name].expression(scale, index)
            return (extra or {}).get(match[0], match[0])

        return _VARIABLE.sub(replace, _specialise(template, self._scalars))

    def result(self, *, uses_glm: bool = False) -> StanLikelihood:
        functions = "\n".join(text.strip("\n") + "\n" for text in self.functions if text.strip())
        return StanLikelihood(functions, self.declarations, self.statements, self.data, uses_glm)

    @property
    def _scalars(self) -> list[str]:
        return [name for name, v in self.variables.items() if not v.per_row and v.se is None]

    def _include(self, fragment: str) -> None:
        path = resources.files("gpformula.families") / "stan" / f"{fragment}.stan"
        text = _specialise(path.read_text(encoding="utf-8"), self._scalars)
        if text not in self.functions:
            self.functions.append(text)


def _specialise(text: str, scalars: Collection[str]) -> str:
    """Rewrite Stan text in which every parameter is a vector, for those that are one number.

    This lets Stan compute lgamma(shape) once rather than for each row. So that it works, a
    fragment writes a parameter on the left of `.*` and keeps it out of local variables of its own.
    """
    for name in scalars:
        text = re.sub(rf"\bvector {name}\b", f"real {name}", text)
        text = re.sub(rf"\b{name} \.\*", f"{name} *", text)
    return text
