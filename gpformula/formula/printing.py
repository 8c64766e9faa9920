"""The canonical text of a tree, which parses back to an equal tree."""

import re
from dataclasses import replace
from typing import TypeAlias

from gpformula.formula.tokens import is_plain
from gpformula.formula.tree import (
    Apply,
    Ar,
    AsFactor,
    Atom,
    By,
    Car,
    Column,
    CompSym,
    Expansion,
    Expression,
    Factor,
    Formula,
    Given,
    Gp,
    LeftSide,
    Linear,
    Mask,
    Monotonic,
    Number,
    Product,
    RightSide,
    Smooth,
    Strata,
    Term,
    Varying,
    ZeroSum,
)
from gpformula.formula.vocabulary import COMPARISONS, EXPANSION_OPTIONS

_Value: TypeAlias = "bool | float | str | tuple[_Value, ...] | list[_Value]"
_BINDING = {**dict.fromkeys(COMPARISONS, 1), "+": 2, "-": 2, "*": 3, "/": 3, "neg": 4, "**": 5}
_TIGHTEST = 6


def show_formula(formula: Formula) -> list[str]:
    """One text for the response, then one for each other parameter."""
    others = [f"{show_parameter(formula, name)} ~ {show(right)}" for name, right in formula.others]
    first = formula.nonlinear.expression if formula.nonlinear else formula.right
    return [f"{show(formula.left)} ~ {show(first)}", *others]


def show_parameter(formula: Formula, name: str) -> str:
    """The left side of a parameter's formula."""
    link = dict(formula.nonlinear.links if formula.nonlinear else ()).get(name, "identity")
    return show_name(name) if link == "identity" else f"{link}({show_name(name)})"


def show(node: Atom | Factor | Term | RightSide | LeftSide) -> str:
    """The canonical text of any node."""
    match node:
        case Column(name):
            return show_name(name)
        case Number(value):
            return show_value(value)
        case Apply():
            return _apply(node)
        case AsFactor(column, reference):
            return _call("C", [show_name(column)], reference=reference)
        case Expansion():
            return _expansion(node)
        case By(variable):
            return show(variable)
        case Gp():
            return _gp(node)
        case ZeroSum() | CompSym() | Given() | Mask():
            return _categorical(node)
        case Linear(atoms):
            return ":".join(map(show, atoms))
        case Product():
            return _product(node)
        case Ar() | Car():
            return _dependence(node)
        case Strata(columns):
            return _call("strata", [*map(show_name, columns)])
        case Varying():
            return _varying(node)
        case Smooth():
            return _smooth(node)
        case Monotonic(column, times):
            return ":".join([f"mo({show_name(column)})", *map(show, times)])
        case RightSide(intercept, terms, offsets):
            shown = [*map(show, terms), *(f"offset({show(offset)})" for offset in offsets)]
            return " + ".join((shown or ["1"]) if intercept else ["0", *shown])
        case LeftSide():
            return _left_side(node)
    raise TypeError(f"{type(node).__name__} is not a node of a formula.")


def gp_label(gp: Gp) -> str:
    """The text of a `gp()` without how it is represented, and without its name."""
    return _gp(replace(gp, k=None, c=None, bounds=None, name=None, approx="auto", neighbours=None))


def show_name(name: str) -> str:
    return name if is_plain(name) else "`" + name.replace("`", "``") + "`"


def show_value(value: _Value) -> str:
    match value:
        case bool():
            return str(value)
        case str():
            return '"' + value.replace("\\", "\\\\").replace('"', '\\"') + '"'
        case tuple():
            return f"({', '.join(map(show_value, value))})"
        case list():
            return f"[{', '.join(map(show_value, value))}]"
    # Adding zero turns -0.0 into 0.0.
    return re.sub(r"e\+?(-?)0*", r"e\1", repr(float(value) + 0.0).removesuffix(".0"))


def _call(function: str, arguments: list[str], **options: "_Value | None") -> str:
    named = [f"{key}={show_value(value)}" for key, value in options.items() if value is not None]
    return f"{function}({', '.join(arguments + named)})"


def _collapsed(values: "tuple[_Value, ...] | None") -> "_Value | None":
    """One value for all inputs, where they agree."""
    return values[0] if values and len(set(values)) == 1 else values


def _apply(node: Apply) -> str:
    binding = _BINDING.get(node.function)
    if binding is None:
        return _call(node.function, [show(argument) for argument in node.arguments])
    if node.function == "neg":
        return "-" + _operand(node.arguments[0], binding)
    left, right = node.arguments
    if node.function == "**":
        return f"{_operand(left, _TIGHTEST)} ** {_operand(right, _BINDING['neg'])}"
    least = binding + 1 if node.function in COMPARISONS else binding
    return f"{_operand(left, least)} {node.function} {_operand(right, binding + 1)}"


def _operand(node: Expression, least: int) -> str:
    """In brackets, if it binds less tightly than `least`."""
    binding = _BINDING.get(node.function, _TIGHTEST) if isinstance(node, Apply) else _TIGHTEST
    if isinstance(node, Number) and node.value < 0:
        binding = _BINDING["neg"]
    return show(node) if binding >= least else f"({show(node)})"


def _expansion(node: Expansion) -> str:
    arguments = [show(each) for each in node.inputs]
    given = dict(node.options)
    options: dict[str, _Value | None] = {}
    for key in EXPANSION_OPTIONS[node.function]:
        value = given.get(key)
        if node.function == "poly" and key == "degree" and value is not None:
            arguments.append(show_value(value))
        elif isinstance(value, tuple):
            options[key] = list(value) if key == "knots" else _collapsed(value)
        else:
            options[key] = value
    return _call(node.function, arguments, **options)


def _gp(gp: Gp) -> str:
    by = ["by=" + ":".join(map(show, gp.by))] if gp.by else []
    return _call(
        "gp",
        [*map(show, gp.inputs), *by],
        k=_collapsed(gp.k),
        c=_collapsed(gp.c),
        cov=None if gp.cov == ("matern32" if gp.monotone else "exp_quad") else gp.cov,
        nu=gp.nu,
        period=gp.period,
        onset=gp.onset,
        warp=gp.warp or None,
        center=gp.center or None,
        monotone=gp.monotone,
        iso=gp.iso or None,
        share=None if gp.share else False,
        bounds=_collapsed(gp.bounds),
        domain=None if gp.domain == "box" else gp.domain,
        approx=None if gp.approx == "auto" else gp.approx,
        neighbours=gp.neighbours,
        name=gp.name,
    )


def _smooth(term: Smooth) -> str:
    usual = set(term.bs) <= {"tp" if term.function == "s" else "cr"}
    return _call(
        term.function,
        [*map(show, term.inputs), *([f"by={show(term.by)}"] if term.by else [])],
        k=_collapsed(term.k),
        bs=None if usual else _collapsed(term.bs),
        bounds=_collapsed(term.bounds),
        name=term.name if term.named else None,
    )


def _dependence(term: Ar | Car) -> str:
    if isinstance(term, Car):
        arguments = [show_name(term.matrix), f"gr={show_name(term.group)}"]
        return _call("car", arguments, type=None if term.type == "escar" else term.type)
    group = [f"gr={':'.join(map(show_name, term.group))}"] if term.group else []
    return _call("ar", [show(term.time), *group], p=None if term.p == 1 else term.p)


def dependence_name(term: Ar | Car) -> str:
    """The term's name, which leaves out its order or type."""
    return show(replace(term, p=1) if isinstance(term, Ar) else replace(term, type="escar"))


def _categorical(node: ZeroSum | CompSym | Given | Mask, name: str | None = None) -> str:
    column = show_name(node.column)
    match node:
        case Given():
            return _call("gr", [column, f"cov={show_name(node.matrix)}"], name=name)
        case Mask():
            return _call("mask", [column, show_value(list(node.levels))], name=name)
    return _call("zs" if isinstance(node, ZeroSum) else "compsym", [column], name=name)


def _product(product: Product) -> str:
    """A given name is printed on the first `gp`, or else on the first factor that takes one."""
    name = product.name if product.named else None
    has_gp = any(isinstance(factor, Gp) for factor in product.factors)
    shown = []
    for factor in product.factors:
        if isinstance(factor, Gp):
            shown.append(_gp(replace(factor, name=name)))
        elif has_gp or isinstance(factor, By):
            shown.append(show(factor))
            continue
        else:
            shown.append(_categorical(factor, name))
        name = None
    return ":".join(shown)


def _varying(term: Varying) -> str:
    effects = " + ".join(["1" if term.intercept else "0", *map(show, term.slopes)])
    group = ":".join(map(show_name, term.group))
    if term.matrix is not None or term.student:
        cov = [] if term.matrix is None else [f"cov={show_name(term.matrix)}"]
        group = _call("gr", [group, *cov], dist="student" if term.student else None)
    return f"({effects} {'||' if term.slopes and not term.correlated else '|'} {group})"


def show_response(left: LeftSide) -> str:
    """What stands before any additions."""
    if left.status is None:
        return show(left.response)
    return _call("Surv", [show(each) for each in (left.start, left.response, left.status) if each])


def _left_side(left: LeftSide) -> str:
    bounds = {"lb": left.lb, "ub": left.ub}
    given = {
        "trials": [show(each) for each in [left.trials] if each],
        "cens": [show(each) for each in (left.cens, left.upper) if each],
        "trunc": [f"{name}={show(each)}" for name, each in bounds.items() if each],
        "weights": [show(each) for each in [left.weights] if each],
    }
    additions = [_call(name, arguments) for name, arguments in given.items() if arguments]
    if left.se is not None:
        additions.append(_call("se", [show(left.se)], sigma=left.keep_sigma or None))
    return show_response(left) + (" | " + " + ".join(additions) if additions else "")
