"""A Stan program with its data, and the means to write one."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from importlib.resources import files
from textwrap import indent
from typing import Any

import numpy as np

from gpformula.arrays import Array
from gpformula.kernels import StanExpression


@dataclass(frozen=True, eq=False)
class Program:
    """`whitened` has the shape of each standard-normal-like parameter behind the weights `w`."""

    strategy: str
    code: str
    data: dict[str, Any]
    whitened: dict[str, tuple[int, ...]]


def comment(text: str) -> str:
    """A line comment that no text can end early."""
    plain = text.encode("unicode_escape").decode("ascii")
    return "// " + re.sub(r"\*(?=/)|/(?=\*)|#(?=include)|\\$", r"\g<0> .", plain)[:200].rstrip("\\")


def vector(entries: Iterable[str]) -> str:
    return f"[{', '.join(entries)}]'"


@dataclass
class Writer:
    """Collects the blocks' lines. Sizes are always data, so new data need no new program."""

    functions: dict[str, None] = field(default_factory=dict)
    declarations: list[str] = field(default_factory=list)
    data: dict[str, Any] = field(default_factory=dict)
    parameters: list[str] = field(default_factory=list)
    transformed: list[str] = field(default_factory=list)
    model: list[str] = field(default_factory=list)
    whitened: dict[str, tuple[int, ...]] = field(default_factory=dict)

    def include(self, *names: str) -> None:
        for name in names:
            path = files("gpformula.compiler").joinpath(f"stan/{name}.stan")
            self.functions[path.read_text(encoding="utf-8")] = None

    def use(self, expression: StanExpression) -> str:
        self.functions.update(dict.fromkeys(expression.functions))
        for name, value in expression.data.items():
            self.give(name, value)
        return expression.text

    def give(self, name: str, value: Array | float, shape: str = "", note: str = "") -> str:
        """Declare data. `shape` is in terms of earlier data; left out, sizes get new names."""
        if name in self.data:
            return name
        array = np.asarray(value)
        if array.ndim and not shape:
            sizes = [f"{kind}_{name}" for kind in (["n"], ["rows", "cols"])[array.ndim - 1]]
            self.declarations.append(f"int {', '.join(sizes)};")
            self.data.update(zip(sizes, array.shape, strict=True))
            shape = ", ".join(sizes)
        if array.dtype.kind in "iub":
            kind, array = f"array[{shape}] int" if shape else "int", array.astype(np.int64)
        else:
            kind = ("real", f"vector[{shape}]", f"matrix[{shape}]")[array.ndim]
        self.declarations.append(f"{kind} {name};" + (f"  {comment(note)}" if note else ""))
        self.data[name] = array if array.ndim else array.item()
        return name

    def finish(self, strategy: str, summary: str) -> Program:
        blocks = {
            "functions": ["\n\n".join(text.strip("\n") for text in self.functions if text.strip())],
            "data": self.declarations,
            "parameters": self.parameters,
            "transformed parameters": self.transformed,
            "model": self.model,
        }
        parts = [comment(f"Written by gpformula. {summary}")]
        for title, lines in blocks.items():
            if any(lines):
                parts += [f"{title} {{", indent("\n".join(lines), "  "), "}"]
        return Program(strategy, "\n".join(parts) + "\n", self.data, self.whitened)
