"""A formula edited by another, in which a dot stands for what was there."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from gpformula.errors import FormulaError, listing, suggestion
from gpformula.formula.algebra import summands
from gpformula.formula.dot import dots_in
from gpformula.formula.grammar import read_sides
from gpformula.formula.mistakes import Mistake, Span
from gpformula.formula.nonlinear import names_in, parameters_of
from gpformula.formula.parser import formula_texts, locating, parse
from gpformula.formula.printing import show, show_formula, show_name, show_parameter, show_response
from gpformula.formula.reads import columns_of
from gpformula.formula.syntax import Node, is_chain
from gpformula.formula.tree import Expression, Formula, LeftSide, RightSide

_NOTHING = RightSide(True, ())


def _spellings(right: RightSide) -> dict[str, str]:
    """By each term's name and by its canonical text, that text."""
    offsets = [f"offset({show(offset)})" for offset in right.offsets]
    found = {text: text for text in (*map(show, right.terms), *offsets)}
    for term in right.terms:
        if name := getattr(term, "name", None):
            found.setdefault(name, show(term))
    return found


def _read(right: str) -> RightSide:
    return parse(f"y ~ {right}").right


def _matches(written: str, known: dict[str, str]) -> list[str]:
    if (name := written.strip("`")) in known:
        return [known[name]]
    # The factors of a product may come in any order.
    unordered = {tuple(sorted(name.split(":"))): text for name, text in known.items()}
    asked = (tuple(sorted(name.split(":"))) for name in _spellings(_read(written)))
    return [unordered[key] for key in asked if key in unordered]


class _Edit:
    """One text with dots. Each is read as a name of one letter, which keeps carets in place."""

    def __init__(self, text: str) -> None:
        self.text = text = f". {text}" if text.lstrip().startswith("~") else text
        self.dots = dots_in(text)
        with locating(text):
            whole = Span(0, len(text))
            self.left, self.right = read_sides(self._with(whole, dict.fromkeys(self.dots, "_")))

    def _with(self, span: Span, pieces: dict[Span, str]) -> str:
        text = self.text[: span.end]
        for piece in sorted((each for each in pieces if each.end <= span.end), reverse=True):
            if piece.start >= span.start:
                text = text[: piece.start] + pieces[piece] + text[piece.end :]
        return text[span.start :]

    def _has_dot(self, node: Node) -> bool:
        return any(node.span.start <= dot.start < node.span.end for dot in self.dots)

    @property
    def subjects(self) -> dict[str, str]:
        """The parameters on the left, if that is all there is, each with any link written."""
        try:
            found = [] if self._has_dot(self.left) else list(parameters_of(self.left))
        except Mistake:
            return {}
        return {name.text: "" if link == "identity" else link for name, link in found}

    def expression(self, old: Expression) -> str:
        return self._with(self.right.span, dict.fromkeys(self.dots, f"({show(old)})"))

    def left_side(self, old: LeftSide) -> str:
        """The dot is the response, whose additions stay unless others are written."""
        response = show_response(old)
        text = self._with(self.left.span, dict.fromkeys(self.dots, response))
        if self._has_dot(self.left) and not is_chain(self.left, "|"):
            return text + show(old).removeprefix(response)
        return text

    def _removed(self, node: Node, old: RightSide, so_far: str) -> str:
        """Terms to take away, as they are spelt before: `gp(x)` may there be `gp(x, k=10)`."""
        written, known = self.text[slice(*node.span)], _spellings(old)
        if written in ("0", "1") or self._has_dot(node):
            return self._with(node.span, dict.fromkeys(self.dots, self._bracketed(old)))
        found = _matches(written, known) or _matches(written, _spellings(_read(so_far)))
        if not found:
            raise Mistake(
                node.span,
                f"The model has no term {written!r} to remove.{suggestion(written, known)} "
                f"It has {listing(dict.fromkeys(known.values()), 30) or 'none'}.",
            )
        return " - ".join(dict.fromkeys(found))

    @staticmethod
    def _bracketed(old: RightSide) -> str:
        return f"({show(replace(old, intercept=True))})"

    def right_side(self, old: RightSide) -> str:
        if not self._has_dot(self.right):
            return self._with(self.right.span, {})
        text = "1" if old.intercept else "0"
        inner = dict.fromkeys(self.dots, self._bracketed(old))
        for negative, node in summands(self.right):
            if negative:
                with locating(self.text):
                    text += f" - {self._removed(node, old, text)}"
            else:
                text += (
                    f" + {show(old) if node.span in self.dots else self._with(node.span, inner)}"
                )
        return text


def edit_formula(
    old: Formula, edits: str | Sequence[str], parameters: Collection[str]
) -> list[str]:
    """The texts of the new formula. `parameters` are those that may have a formula of their own.

    An edit for one of those may stand alone. Whatever no edit speaks of is kept, unless the first
    gives a response and none has a dot: then they are the whole formula.
    """
    texts = formula_texts(edits)
    first, *later = map(_Edit, texts)
    known = {*parameters, *dict(old.others)} - {*columns_of(old.left.response)}
    if first.subjects and first.subjects.keys() <= known:
        first, later = _Edit(". ~ ."), [first, *later]
    if not any(edit.dots for edit in (first, *later)):
        return texts
    before, lines = dict(old.others), show_formula(old)[1:]
    others = dict(zip(before, lines, strict=True))
    named = [name for edit in later for name in edit.subjects]
    if len({*named}) < len(named) or any(not edit.subjects for edit in later):
        raise FormulaError(
            'Each later formula starts with another parameter, as in "sigma ~ . + x".'
        )
    for edit in later:
        for name, link in edit.subjects.items():
            left = f"{link}({show_name(name)})" if link else show_parameter(old, name)
            others[name] = f"{left} ~ {edit.right_side(before.get(name, _NOTHING))}"
    if not old.nonlinear:
        return [f"{first.left_side(old.left)} ~ {first.right_side(old.right)}", *others.values()]
    line = f"{first.left_side(old.left)} ~ {first.expression(old.nonlinear.expression)}"
    gone = dict(old.nonlinear.links).keys() - names_in(read_sides(line)[1]).keys() - {*named}
    return [line, *(text for name, text in others.items() if name not in gone)]
