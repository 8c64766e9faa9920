"""Syntax to a left side: the response and its additions, or another parameter's name."""

from collections.abc import Sequence

from gpformula.formula import arguments
from gpformula.formula.expressions import expression, variable, varying_expression
from gpformula.formula.mistakes import Mistake
from gpformula.formula.syntax import Call, Chain, Constant, Name, Node, is_chain, operands
from gpformula.formula.tree import Apply, Column, Expression, LeftSide
from gpformula.formula.vocabulary import ADDITIONS, FUNCTIONS, unknown_function

_JOINED = "Additions follow one '|' and are joined by '+': y | trials(n) + weights(w)."
_OFFERED = "After the response's '|' come trials(n), cens(c), trunc(lb, ub), weights(w) and se(s)."
_INFINITY = [Column(name) for name in ("Inf", "inf", "np.inf")]
_NO_BOUND: dict[str, Sequence[Expression]] = {
    "lb": [Apply("neg", (each,)) for each in _INFINITY],
    "ub": _INFINITY,
}


def left_side(node: Node) -> LeftSide:
    additions = []
    if isinstance(node, Chain) and is_chain(node, "|", "||"):
        if len(node.rest) > 1 or node.operator.text == "||":
            raise Mistake(node.rest[-1][0].span, _JOINED)
        additions = operands(node.rest[0][1], "+")
        node = node.first
    if isinstance(node, Call) and node.function.text == "Surv":
        found = _surv(node)
    else:
        found = {
            "response": variable(node, "A model has one response. To compute it, write I(...).")
        }
    met, keep_sigma = set(), False
    for call in map(_addition, additions):
        function = call.function.text
        if function in met:
            raise Mistake(call.span, f"{function}() is given twice.")
        met.add(function)
        if "status" in found and function in ("cens", "trunc"):
            raise Mistake(
                call.span,
                f"Surv() says how rows are censored and when they enter. To use {function}(), "
                "write time | cens(c) + trunc(lb=start) in its place.",
            )
        if function == "trunc":
            found |= _bounds(call)
        elif function == "cens":
            found |= _censoring(call)
        else:
            given = arguments.bind(call, ("x", "sigma") if function == "se" else ("x",))
            found[function] = expression(given["x"])
            if "sigma" in given:
                keep_sigma = arguments.boolean(given["sigma"], "sigma")
    return LeftSide(**found, keep_sigma=keep_sigma)


def _surv(call: Call) -> dict[str, Expression]:
    """Its arguments have R's names, and the second of two is the status."""
    given = arguments.bind(call, ("time", "time2", "event"))
    if len(given) < 2:
        raise Mistake(call.span, "Write Surv(time, status), or Surv(start, stop, status).")
    *times, status = (given[name] for name in ("time", "time2", "event") if name in given)
    for _, operand in status.rest if isinstance(status, Chain) else ():
        if isinstance(operand, Constant) and isinstance(operand.value, str):
            raise Mistake(
                operand.span,
                'Compare text in the data, as in df["died"] = df["status"] == "dead", and write '
                "Surv(time, died).",
            )
    found = dict(zip(("response", "start"), map(varying_expression, times[::-1]), strict=False))
    return found | {"status": expression(status)}


def _censoring(call: Call) -> dict[str, Expression]:
    """`y2` is what brms calls the upper end."""
    given = arguments.bind(call, ("x", "upper"), named=("y2",))
    if "y2" in given and "upper" in given:
        raise Mistake(given["y2"].span, "The upper end is given twice.")
    return {"cens" if name == "x" else "upper": expression(node) for name, node in given.items()}


def _bounds(call: Call) -> dict[str, Expression]:
    given = {k: expression(v) for k, v in arguments.bind(call, ("lb", "ub"), required=0).items()}
    bounds = {name: bound for name, bound in given.items() if bound not in _NO_BOUND[name]}
    if not bounds:
        raise Mistake(call.span, "trunc() needs a bound, as in trunc(lb=0) or trunc(lb=1, ub=10).")
    return bounds


def parameter_name(node: Node) -> str:
    if not isinstance(node, Name):
        raise Mistake(
            node.span,
            "A later formula starts with the plain name of a parameter, as in sigma ~ gp(x). "
            "The response's formula comes first, and a non-linear one needs nl=True.",
        )
    return node.text


def _addition(node: Node) -> Call:
    if isinstance(node, Chain):
        raise Mistake(node.span, _JOINED)
    if not isinstance(node, Call):
        raise Mistake(node.span, _OFFERED)
    function = node.function
    if function.text in ADDITIONS:
        return node
    if function.text in FUNCTIONS:
        raise Mistake(function.span, f"{function.text}() is not an addition. {_OFFERED}")
    raise Mistake(function.span, unknown_function(function.text, ADDITIONS, _OFFERED))
