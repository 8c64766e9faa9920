"""Syntax to the factors of a linear term: variables, `C()` and spline or polynomial bases."""

from typing import TypeAlias

from gpformula.formula import arguments
from gpformula.formula.expressions import varying_expression
from gpformula.formula.limits import MAX_DEGREE, MAX_INPUTS, MAX_K
from gpformula.formula.mistakes import Mistake
from gpformula.formula.printing import show_value
from gpformula.formula.syntax import Call, Name, Node, unbracketed
from gpformula.formula.tree import AsFactor, Atom, Expansion
from gpformula.formula.vocabulary import EXPANSION_OPTIONS

_Option: TypeAlias = bool | int | float | str | tuple[float, ...]
_TREATMENT = {"Treatment": "reference", "contr.treatment": "base"}


def atom(node: Node) -> Atom:
    match node:
        case Call(function=Name(text="C")):
            return as_factor(node)
        case Call(function=Name(text="te")):
            return _tensor(node)
        case Call(function=Name(text=function)) if function in EXPANSION_OPTIONS:
            return _expansion(node)
    return varying_expression(node)


def grouping_column(node: Node) -> str:
    """A column that is a factor by its place, so that `C()` around it changes nothing."""
    match unbracketed(node):
        case Name(_, text) | Call(_, Name(_, "C"), (Name(_, text),), ()):
            return text
    raise Mistake(node.span, "Expected the name of one grouping column, without quotes.")


def as_factor(call: Call) -> AsFactor:
    given = arguments.bind(call, ("g", "reference"))
    column = grouping_column(given["g"])
    reference = given.get("reference")
    match reference:
        case Name(_, coding) if coding in _TREATMENT:
            reference = None
        case Call(_, Name(_, coding)) if coding in _TREATMENT:
            keyword = _TREATMENT[coding]
            reference = arguments.bind(reference, (keyword,), required=0).get(keyword)
        case Call(span) | Name(span) if len(call.positional) > 1:
            raise Mistake(span, 'Only treatment coding is supported: write C(g, reference="b").')
    if reference is None:
        return AsFactor(column)
    level = arguments.level(reference)
    return AsFactor(column, level if isinstance(level, str) else show_value(level))


def _tensor(call: Call) -> Expansion:
    given = arguments.keywords(call, EXPANSION_OPTIONS["te"])
    if not 2 <= len(call.positional) <= MAX_INPUTS:
        raise Mistake(call.span, f"te() takes 2 to {MAX_INPUTS} inputs, as in te(x, z, df=5).")
    for node in call.positional:
        if isinstance(node, Call) and node.function.text in EXPANSION_OPTIONS:
            raise Mistake(node.span, "te() builds its own splines: write te(x, z, df=(5, 4)).")
    inputs = tuple(varying_expression(node) for node in call.positional)
    if len(set(inputs)) < len(inputs):
        raise Mistake(call.span, "The inputs of te() must differ.")
    if "df" not in given:
        return Expansion("te", inputs)
    sizes = arguments.per_input(given["df"], "df", len(inputs))
    df = tuple(arguments.whole(size, "df", 3, MAX_K) for size in sizes)
    return Expansion("te", inputs, (("df", df),))


def _expansion(call: Call) -> Expansion:
    function = call.function.text
    given = arguments.bind(call, ("x", *EXPANSION_OPTIONS[function]))
    x = varying_expression(given.pop("x"))
    options = {name: _option(function, name, node) for name, node in given.items()}
    if function != "poly":
        _check_spline(call, given)
    return Expansion(function, (x,), tuple(sorted(options.items())))


def _option(function: str, name: str, node: Node) -> _Option:
    match name:
        case "degree":
            return arguments.whole(node, name, 1 if function == "poly" else 0, MAX_DEGREE)
        case "df":
            return arguments.whole(node, name, 1, MAX_K)
        case "knots":
            knots = arguments.entries(node, name)
            return tuple(sorted(arguments.number(knot, "A knot") for knot in knots))
        case "raw" | "include_intercept":
            return arguments.boolean(node, name)
        case "constraints":
            return arguments.choice(node, name, ("center",))
    return arguments.number(node, name)


def _check_spline(call: Call, given: dict[str, Node]) -> None:
    """The conditions between a spline's options, each of which is valid alone."""
    function = call.function.text
    if "df" in given and "knots" in given:
        raise Mistake(given["knots"].span, f"Give {function}() df or knots, not both.")
    if "df" not in given and "knots" not in given and (function == "cr" or _degree(given) == 0):
        raise Mistake(call.span, f"This spline needs df or knots, as in {function}(x, df=5).")
    if "df" in given:
        arguments.whole(given["df"], f"df of this {function}()", _least_df(function, given), MAX_K)
    lower, upper = (
        arguments.number(given[name], name) if name in given else float(default)
        for name, default in (("lower_bound", "-inf"), ("upper_bound", "inf"))
    )
    if lower >= upper:
        raise Mistake(given["upper_bound"].span, "upper_bound must be above lower_bound.")
    for knot in arguments.entries(given["knots"], "knots") if "knots" in given else ():
        if not lower < arguments.number(knot, "A knot") < upper:
            raise Mistake(knot.span, "A knot must lie between lower_bound and upper_bound.")


def _least_df(function: str, given: dict[str, Node]) -> int:
    if function == "cr":
        return 2 if "constraints" in given else 3
    intercept = given.get("include_intercept")
    included = intercept is not None and arguments.boolean(intercept, "include_intercept")
    return _degree(given) + included


def _degree(given: dict[str, Node]) -> int:
    return int(arguments.number(given["degree"], "degree")) if "degree" in given else 3
