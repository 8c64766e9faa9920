"""One expression tree, which gives mu's predictor, its Jacobian and its Stan code."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.design.inputs.quantities import FUNCTIONS, Quantity
from gpformula.design.nonlinear.operations import OPERATIONS
from gpformula.families.likelihood.mapping import Etas
from gpformula.families.links import LINKS
from gpformula.formula import columns_of
from gpformula.formula.tree import Apply, Column, Expression, Number

# The square of the exponential of this is finite.
_LARGEST_LOG = 300.0
_NEARLY_ZERO = 1e-100


@dataclass(frozen=True)
class Input(Quantity):
    """A part of an expression that has no parameter.

    It need not be finite if the whole is: a logistic curve has a value at the log of a dose of 0.
    """

    def evaluate(self, rows: Rows) -> Array:
        return self.unchecked(rows)


class _Evaluated(NamedTuple):
    node: Expression
    value: Array
    arguments: tuple["_Evaluated", ...] = ()


def _operations(node: Expression) -> Iterator[Apply]:
    if isinstance(node, Apply):
        yield node
        for argument in node.arguments:
            yield from _operations(argument)


@dataclass(frozen=True)
class ExpressionMap:
    """A `PredictorMap`. Each `Column` of the tree is a parameter or the key of an `Input`.

    `singular` are the inputs that are zero or infinite in some training row.
    """

    tree: Expression
    links: dict[str, str]
    inputs: tuple[str, ...]
    singular: tuple[str, ...]

    def __hash__(self) -> int:
        return hash(self.tree)

    def _forward(self, eta: Etas) -> _Evaluated:
        natural = {name: LINKS[link].inverse(eta[name]) for name, link in self.links.items()}

        def evaluate(node: Expression) -> _Evaluated:
            if isinstance(node, Column):
                return _Evaluated(node, natural.get(node.name, eta[node.name]))
            if isinstance(node, Number):
                return _Evaluated(node, np.array(node.value))
            arguments = tuple(map(evaluate, node.arguments))
            value = FUNCTIONS[node.function](*(each.value for each in arguments))
            return _Evaluated(node, value, arguments)

        return evaluate(self.tree)

    def value(self, eta: Etas) -> Array:
        return self._forward(eta).value

    def with_slopes(self, eta: Etas, names: tuple[str, ...]) -> tuple[Array, list[Array]]:
        """By the chain rule from the root down.

        A path whose product is 0 times infinity, or passes a branch not taken, adds nothing.
        """
        root = self._forward(eta)
        slopes = {name: np.zeros(root.value.shape) for name in names}

        def descend(at: _Evaluated, slope: Array | float) -> None:
            if isinstance(at.node, Column):
                slopes[at.node.name] += np.where(slope == slope, slope, 0)
            elif isinstance(at.node, Apply):
                values = [each.value for each in at.arguments]
                rules = OPERATIONS[at.node.function].slopes
                for argument, rule in zip(at.arguments, rules, strict=True):
                    node = argument.node
                    wanted = isinstance(node, Apply) or getattr(node, "name", None) in slopes
                    if rule and wanted:
                        descend(argument, slope * rule(at.value, *values))

        if names:
            descend(root, 1.0)
        for name in slopes.keys() & self.links.keys():
            slopes[name] *= LINKS[self.links[name]].inverse_slope(eta[name])
        return root.value, list(slopes.values())

    def _guarded(self, node: Expression) -> Expression:
        """The same function, but no overflow on the way makes Stan's gradient NaN."""
        if not isinstance(node, Apply) or not {*columns_of(node)} & {*self.singular}:
            return node
        match node.function, node.arguments:
            case "**", (Apply("/", (above, Column(name) as below)), power) if name in self.singular:
                node = Apply("**", (Apply("/", (below, above)), Apply("neg", (power,))))
            case "/", (above, Column(name) as below) if name in self.singular:
                node = Apply("/", (above, Apply("+", (below, Number(_NEARLY_ZERO)))))
            case (("exp" | "expm1"), (x,)):
                node = Apply(node.function, (Apply("min", (x, Number(_LARGEST_LOG))),))
        return Apply(node.function, tuple(map(self._guarded, node.arguments)))

    def stan(self, target: str, variables: Mapping[str, str]) -> list[str]:
        """A choice is made row by row, so that the branch not taken is never evaluated."""
        by_row = any(OPERATIONS[each.function].by_row for each in _operations(self.tree))
        names, lines = dict(variables), []
        for name, link in self.links.items():
            if link != "identity":
                names[name] = f"{target}_of_{variables[name]}"
                lines.append(f"vector[N] {names[name]} = {LINKS[link].stan('', variables[name])};")

        def text(node: Expression) -> str:
            if isinstance(node, Column):
                return names[node.name] + "[i]" * by_row
            if isinstance(node, Number):
                return repr(node.value) if node.value >= 0 else f"({node.value!r})"
            arguments = [text(each) for each in node.arguments]
            form = OPERATIONS[node.function].stan
            return (form.replace(" .", " ") if by_row else form).format(*arguments)

        whole = text(self._guarded(self.tree))
        if not by_row:
            return [*lines, f"vector[N] {target} = {whole};"]
        return [*lines, f"vector[N] {target};", f"for (i in 1:N) {target}[i] = {whole};"]
