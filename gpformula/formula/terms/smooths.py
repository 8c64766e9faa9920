"""Syntax to penalised splines, `s()` and `t2()`, and to monotonic effects, `mo()`."""

from dataclasses import replace

from gpformula.formula import arguments
from gpformula.formula.algebra import Monomial, Part
from gpformula.formula.expressions import variable
from gpformula.formula.limits import MAX_K
from gpformula.formula.mistakes import Mistake
from gpformula.formula.printing import show
from gpformula.formula.syntax import Call, Constant, Name, Node
from gpformula.formula.terms.factors import by_factors, given_name
from gpformula.formula.terms.gp import read_interval
from gpformula.formula.terms.linear import linear_term
from gpformula.formula.tree import By, Expression, Monotonic, Smooth

_KEYWORDS = ("k", "by", "bs", "bounds", "name")
_INPUTS = {
    "s": ((1, 2), "s() takes one input or two. For three write t2(x, z, w) or gp(x, z, w)."),
    "t2": ((2, 3), "t2() takes two inputs or three. For one write s(x)."),
}
_OTHER_BASES = {
    "re": "For random effects write (1 | g) or (0 + x | g).",
    "fs": "For a curve per level with one smoothness write gp(x, by=g).",
    "sz": "For deviations that sum to zero write gp(x, by=zs(g)).",
    "gp": "For a Gaussian process write gp(x).",
    "sos": 'On the sphere write gp(lon, lat, domain="sphere").',
    "mrf": "For areas write car(W, gr=g).",
}


def _inputs(call: Call) -> tuple[Expression, ...]:
    function, inputs = call.function.text, list[Expression]()
    for node in call.positional:
        if inputs and isinstance(node, Constant):
            raise Mistake(node.span, f"Options of {function}() are given by name, as in k=5.")
        advice = f"Separate the inputs of {function}() by commas; put arithmetic inside I(...)."
        if (read := variable(node, advice)) in inputs:
            raise Mistake(node.span, f"This input of {function}() is given twice.")
        inputs.append(read)
    counts, advice = _INPUTS[function]
    if len(inputs) not in counts:
        raise Mistake(call.span, advice)
    return tuple(inputs)


def _basis(node: Node, inputs: int) -> str:
    if cure := _OTHER_BASES.get(arguments.string(node, "bs")):
        raise Mistake(node.span, f'The bases are "tp", "cr" and "cc". {cure}')
    basis = arguments.choice(node, "bs", ("tp", "cr", "cc"))
    if basis != "tp" and inputs > 1:
        raise Mistake(node.span, f'bs="{basis}" has one input. Write t2(x, z, bs="{basis}").')
    return basis


def _by(node: Node) -> By:
    match by_factors(node):
        case (By() as by,):
            return by
    raise Mistake(node.span, "by= of a spline is one factor or one number. gp() takes products.")


def _bounds(node: Node, bases: tuple[str, ...]) -> tuple[tuple[float | str, float | str], ...]:
    """A pair for each cyclic margin."""
    cyclic, entries = bases.count("cc"), arguments.items(node)
    if not cyclic:
        raise Mistake(node.span, 'bounds= gives the ends of a cycle, and needs bs="cc".')
    if not entries or arguments.items(entries[0]) is None:
        return (read_interval(node),) * cyclic
    if len(entries) != cyclic:
        raise Mistake(node.span, f'bounds needs one pair, or one per "cc" input ({cyclic}).')
    return tuple(map(read_interval, entries))


def smooth_leaf(call: Call) -> Monomial:
    given, inputs = arguments.keywords(call, _KEYWORDS), _inputs(call)
    tensor = call.function.text == "t2"
    margins, each = (len(inputs), 1) if tensor else (1, len(inputs))
    bases = ("cr" if tensor else "tp",) * margins
    if "bs" in given:
        bases = tuple(_basis(x, each) for x in arguments.per_input(given["bs"], "bs", margins))
    term = Smooth(call.function.text, inputs, bases, _by(given["by"]) if "by" in given else None)
    label, name = show(replace(term, bs=())), given_name(call)
    if "k" in given:
        sizes = zip(arguments.per_input(given["k"], "k", margins), bases, strict=True)
        # One function more than go unpenalised; a cycle's last knot is its first.
        k = (arguments.whole(x, "k", each + 2 + (basis == "cc"), MAX_K) for x, basis in sizes)
        term = replace(term, k=tuple(k))
    if "bounds" in given:
        term = replace(term, bounds=_bounds(given["bounds"], bases))
    term = replace(term, name=name or label, named=name is not None)
    return Monomial((Part(term, call.span, show(term), label),))


def monotonic_leaf(call: Call) -> Monomial:
    node = arguments.bind(call, ("x",))["x"]
    if not isinstance(node, Name):
        raise Mistake(node.span, "mo() takes a column: an ordered factor, or whole numbers.")
    term = Monotonic(node.text)
    return Monomial((Part(term, call.span, show(term), show(term)),))


def monotonic_term(monomial: Monomial) -> Monotonic:
    """`mo(x)`, alone or times the factors of a linear term."""
    first, *more = (part for part in monomial.parts if isinstance(part.value, Monotonic))
    if more or monomial.kernel:
        raise Mistake(
            first.span, "mo() can be multiplied by numbers and factors, not by a kernel or mo()."
        )
    assert isinstance(first.value, Monotonic)
    others = tuple(part for part in monomial.parts if part is not first)
    return replace(first.value, times=linear_term(Monomial(others)).atoms)
