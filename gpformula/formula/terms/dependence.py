"""Syntax to the terms that make rows depend on their neighbours, and to `strata()`."""

from gpformula.formula import arguments
from gpformula.formula.algebra import Monomial, Part
from gpformula.formula.expressions import varying_expression
from gpformula.formula.mistakes import Mistake
from gpformula.formula.printing import show
from gpformula.formula.syntax import Call, Constant, Name, operands
from gpformula.formula.terms.atoms import grouping_column
from gpformula.formula.tree import Ar, Car, Strata

MAX_ORDER = 52  # a year of weeks


def _ar(call: Call) -> Ar:
    given = arguments.bind(call, ("time", "gr", "p"))
    group = tuple(map(grouping_column, operands(given["gr"], ":"))) if "gr" in given else ()
    order = arguments.whole(given["p"], "p", 1, MAX_ORDER) if "p" in given else 1
    return Ar(varying_expression(given["time"]), group, order)


def _car(call: Call) -> Car:
    given = arguments.bind(call, ("M", "gr", "type"))
    if "gr" not in given:
        raise Mistake(call.span, "car() needs the column of areas, as in car(W, gr=region).")
    kind = "escar"
    if "type" in given:
        kind = arguments.choice(given["type"], "type", ("escar", "icar", "bym2", "esicar"))
    match given["M"]:
        case Name(_, key) | Constant(_, str(key)):
            return Car(key, grouping_column(given["gr"]), kind.replace("esicar", "icar"))
    raise Mistake(
        given["M"].span, 'Name the neighbours in data2: car(W, ...) with data2={"W": ...}.'
    )


def strata_leaf(call: Call) -> Monomial:
    if call.keywords or not call.positional:
        raise Mistake(call.span, "strata() takes one factor or more, as in strata(g).")
    named = (grouping_column(x) for each in call.positional for x in operands(each, ":"))
    term = Strata(tuple(dict.fromkeys(named)))
    return Monomial((Part(term, call.span, show(term), show(term)),))


def dependence_leaf(call: Call) -> Monomial:
    term = _ar(call) if call.function.text == "ar" else _car(call)
    return Monomial((Part(term, call.span, show(term), show(term)),))
