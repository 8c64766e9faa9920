"""Syntax to the categorical factors of a kernel term."""

from gpformula.formula import arguments
from gpformula.formula.expressions import variable
from gpformula.formula.mistakes import Mistake
from gpformula.formula.printing import show_name
from gpformula.formula.syntax import Call, Constant, Name, Node, operands
from gpformula.formula.terms.atoms import as_factor, grouping_column
from gpformula.formula.tree import By, CompSym, Factor, Given, Mask, ZeroSum
from gpformula.formula.vocabulary import KERNELS


def categorical(call: Call) -> Factor:
    """`zs`, `compsym`, `gr` or `mask`. Its `name=` belongs to the term: see `given_name`."""
    match call.function.text:
        case "mask":
            given = arguments.bind(call, ("g", "levels"), required=2, named=("name",))
            levels = map(arguments.level, arguments.entries(given["levels"], "The list of levels"))
            return Mask(grouping_column(given["g"]), tuple(levels))
        case "gr":
            given = arguments.bind(call, ("g",), named=("cov", "dist", "name"))
            column = grouping_column(given["g"])
            if "dist" in given:
                raise Mistake(
                    given["dist"].span,
                    'dist= is for varying terms: write (1 | gr(g, dist="student")).',
                )
            if "cov" not in given:
                raise Mistake(
                    call.span,
                    "gr() as a kernel needs cov=, a matrix in data2. "
                    f"For independent levels write (1 | {show_name(column)}).",
                )
            return Given(column, matrix_key(given["cov"]))
    column = grouping_column(arguments.bind(call, ("g",), named=("name",))["g"])
    return ZeroSum(column) if call.function.text == "zs" else CompSym(column)


def given_name(call: Call) -> str | None:
    """The `name=` of a kernel's call."""
    for key, value in call.keywords:
        if key.text == "name":
            name = arguments.string(value, "name")
            if not name.strip():
                raise Mistake(value.span, "name cannot be blank.")
            return name
    return None


def matrix_key(node: Node) -> str:
    match node:
        case Name(_, key) | Constant(_, str(key)):
            return key
    raise Mistake(node.span, 'cov must name a matrix in data2, as in cov=A with data2={"A": ...}.')


def by_factors(node: Node) -> tuple[Factor, ...]:
    """The value of `by=`."""
    return tuple(_by_factor(operand) for operand in operands(node, ":"))


def _by_factor(node: Node) -> Factor:
    match node:
        case Call(function=Name(text="gp")):
            raise Mistake(node.span, "by= cannot hold a gp(). Write the product gp(x):gp(z).")
        case Call(function=Name(text="C")):
            return By(as_factor(node))
        case Call(function=Name(text=function)) if function in KERNELS:
            if given_name(node) is not None:
                raise Mistake(node.span, "Give name= to the gp() itself, not inside by=.")
            return categorical(node)
    advice = "by= takes one factor or a product a:b. Put arithmetic inside I(...)."
    if arguments.items(node) is not None:
        raise Mistake(node.span, advice)
    return By(variable(node, advice))
