"""One formula, or a list of them, to a tree."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from gpformula.errors import FormulaError, suggestion
from gpformula.formula.expressions import expression
from gpformula.formula.grammar import read_sides
from gpformula.formula.left_side import left_side, parameter_name
from gpformula.formula.limits import MAX_LENGTH
from gpformula.formula.mistakes import Mistake
from gpformula.formula.nonlinear import check_parameters, names_in, parameters_of, refuse_terms
from gpformula.formula.printing import show_formula
from gpformula.formula.reads import columns_of
from gpformula.formula.right_side import RightSides
from gpformula.formula.syntax import Node
from gpformula.formula.tree import Formula, Nonlinear, RightSide


def parse(formula: str | Sequence[str], nl: bool = False) -> Formula:
    """Read a model's formula.

    Parameters
    ----------
    formula
        `"y ~ terms"`, or a list whose later entries are `"parameter ~ terms"`.
    nl
        Whether the first right side is arithmetic on columns and parameters.

    Raises
    ------
    FormulaError
        For any mistake, with a caret under the spot.
    """
    first, *later = formula_texts(formula)
    tree = _nonlinear(first, later) if nl else _additive(first, later)
    # Without this, a tree could be accepted whose printed form is not.
    if sum(map(len, show_formula(tree))) > MAX_LENGTH:
        raise FormulaError(f"The formula expands to more than {MAX_LENGTH:,} characters.")
    return tree


def _additive(first: str, later: Sequence[str]) -> Formula:
    sides = RightSides()
    with locating(first):
        left, right = read_sides(first)
        response, terms = left_side(left), sides.read(right)
    others: dict[str, RightSide] = {}
    for text in later:
        with locating(text):
            left, right = read_sides(text)
            name = parameter_name(left)
            if name in others:
                raise Mistake(left.span, f"{name} has two formulas. Join their terms with '+'.")
            others[name] = sides.read(right, prefix=f"{name}_")
    return Formula(response, terms, tuple(others.items()))


def _nonlinear(first: str, later: Sequence[str]) -> Formula:
    with locating(first):
        left, arithmetic = read_sides(first)
        refuse_terms(arithmetic)
        response, whole, names = left_side(left), expression(arithmetic, True), names_in(arithmetic)
    places = {name: _place(first, node) for name, node in names.items()}
    sides, others, links = RightSides(), dict[str, RightSide](), {}
    for text in later:
        with locating(text):
            left, right = read_sides(text)
            for node, link in parameters_of(left):
                if (name := node.text) in others:
                    raise Mistake(node.span, f"{name} has two formulas. Join their terms with '+'.")
                if name in names:
                    links[name] = link
                elif link != "identity":
                    raise Mistake(
                        node.span,
                        f"The parameter {name!r} is never used in the expression. That of a family "
                        f"has its link already, as in sigma ~ x.{suggestion(name, names)}",
                    )
                others[name], places[name] = sides.read(right, f"{name}_"), _place(text, node)
    with locating(first):
        check_parameters(arithmetic, links, others)
    columns = tuple(name for name in columns_of(whole) if name not in links)
    nonlinear = Nonlinear(whole, tuple(links.items()), columns, places)
    return Formula(response, RightSide(False, ()), tuple(others.items()), nonlinear)


def _place(text: str, node: Node) -> str:
    return str(Mistake(node.span, "").located(text))


def formula_texts(formula: object) -> list[str]:
    if isinstance(formula, str | bytes | bytearray) or not isinstance(formula, Sequence):
        formula = [formula]
    texts = []
    for entry in formula:
        if not isinstance(entry, str):
            raise FormulaError(
                'A formula is text such as "y ~ gp(x)", or a list of such texts, '
                f"not {type(entry).__name__}."
            )
        texts.append(entry)
    if not texts:
        raise FormulaError('The list of formulas is empty. Give one such as "y ~ gp(x)".')
    if (length := sum(map(len, texts))) > MAX_LENGTH:
        raise FormulaError(f"The formula has {length:,} characters; the limit is {MAX_LENGTH:,}.")
    return texts


@contextmanager
def locating(text: str) -> Iterator[None]:
    try:
        yield
    except Mistake as mistake:
        raise mistake.located(text) from None
