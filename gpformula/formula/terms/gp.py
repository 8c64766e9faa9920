"""The arguments of `gp()`."""

import re
from dataclasses import replace
from datetime import UTC, datetime

from gpformula.formula import arguments
from gpformula.formula.expressions import variable
from gpformula.formula.limits import MAX_INPUTS, MAX_K, MAX_NEIGHBOURS, MAX_NU
from gpformula.formula.mistakes import Mistake
from gpformula.formula.syntax import Call, Constant, Node
from gpformula.formula.terms.factors import by_factors
from gpformula.formula.tree import AsFactor, By, Column, Expression, Gp

_KEYWORDS = (
    *("by", "k", "c", "cov", "nu", "period", "iso", "share", "bounds", "domain"),
    *("approx", "neighbours", "onset", "warp", "center", "monotone", "name"),
)
#: What `cov=` can name, besides the two that take a further argument. kernels/registry.py fills it.
COVARIANCES: dict[str, None] = {}
_FORMS = ("auto", "hsgp", "exact", "nngp", "markov")
_OTHER_FORMS = {
    **dict.fromkeys(("kalman", "state_space", "statespace", "ar1"), "markov"),
    **dict.fromkeys(("hilbert", "basis"), "hsgp"),
    **dict.fromkeys(("vecchia", "nn", "neighbours", "neighbors"), "nngp"),
    **dict.fromkeys(("none", "dense", "full"), "exact"),
}
#: The form that each of these arguments sizes, and so implies.
_SIZES = {"k": "hsgp", "c": "hsgp", "neighbours": "nngp"}
_OTHER_SPELLINGS = {
    **dict.fromkeys(("exponential", "exp", "ou"), "matern12"),
    **dict.fromkeys(("rbf", "se", "eq", "gaussian", "squared_exponential"), "exp_quad"),
}
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}(?P<day>-[0-9]{2}([T ].+)?)?")


def read_gp(call: Call) -> Gp:
    """A checked `gp()`, without its `name=`, which belongs to the term."""
    given = arguments.keywords(call, _KEYWORDS)
    gp = Gp(_inputs(call))
    if "cov" in given:
        gp = replace(gp, cov=_covariance(given["cov"]))
    if "domain" in given:
        gp = replace(gp, domain=arguments.choice(given["domain"], "domain", ("box", "sphere")))
    _check_geometry(gp, call, given)
    count = 1 if gp.domain == "sphere" else len(gp.inputs)
    gp = replace(
        gp,
        by=by_factors(given["by"]) if "by" in given else (),
        k=_sizes(given["k"], count) if "k" in given else None,
        c=_boundaries(given["c"], count) if "c" in given else None,
        period=_period(given["period"]) if "period" in given else None,
        iso="iso" in given and arguments.boolean(given["iso"], "iso"),
        share="share" not in given or arguments.boolean(given["share"], "share"),
        bounds=_bounds(given["bounds"], count) if "bounds" in given else None,
        nu=_smoothness(gp, given),
        approx=_form(given),
        neighbours=_neighbours(given["neighbours"]) if "neighbours" in given else None,
    )
    if gp.approx == "markov":
        _check_markov(gp, given["approx"])
    if "center" in given and arguments.boolean(given["center"], "center"):
        _check_basis(gp, given["center"])
        gp = replace(gp, center=True)
    if "onset" in given:
        _check_curve(gp, given["onset"], "onset=0")
        gp = replace(gp, onset=_onset(given["onset"]))
    if "warp" in given and arguments.boolean(given["warp"], "warp"):
        _check_curve(gp, given["warp"], "warp=True")
        if gp.period:
            raise Mistake(given["warp"].span, "A periodic gp() cannot be warped. Leave one out.")
        if gp.c:
            raise Mistake(
                given["c"].span, "A warped gp() has k knots and no boundary. Leave c out."
            )
        gp = replace(gp, warp=True)
    if "monotone" in given:
        gp = _monotone(gp, given)
    plain = [f for f in gp.by if isinstance(f, By) and isinstance(f.variable, Column | AsFactor)]
    if not gp.share and len(plain) != 1:
        raise Mistake(
            given["share"].span,
            "share=False needs exactly one plain factor in by=, as in gp(x, by=g, share=False).",
        )
    return gp


def _inputs(call: Call) -> tuple[Expression, ...]:
    if not call.positional:
        raise Mistake(call.span, "gp() needs an input, as in gp(x).")
    inputs: list[Expression] = []
    for node in call.positional:
        if inputs and isinstance(node, Constant) and isinstance(node.value, float):
            raise Mistake(node.span, "Options of gp() are given by name, as in gp(x, k=20).")
        if len(inputs) == MAX_INPUTS:
            raise Mistake(
                node.span,
                f"gp() takes at most {MAX_INPUTS} inputs. Split it into a sum of smaller terms.",
            )
        read = variable(
            node,
            "An input of gp() cannot be bare arithmetic. Write gp(x, z) for two inputs, "
            "gp(x, by=g) for a curve per level, or gp(I(...)) to compute one input.",
        )
        if read in inputs:
            raise Mistake(node.span, "This input of gp() is given twice.")
        inputs.append(read)
    return tuple(inputs)


def _covariance(node: Node) -> str:
    if ours := _OTHER_SPELLINGS.get(arguments.string(node, "cov").casefold()):
        raise Mistake(node.span, f'That kernel is written cov="{ours}".')
    return arguments.choice(node, "cov", (*COVARIANCES, "matern", "periodic"))


def _smoothness(gp: Gp, given: dict[str, Node]) -> float | None:
    if "nu" not in given:
        if gp.cov == "matern":
            raise Mistake(
                given["cov"].span,
                'cov="matern" needs its smoothness, as in nu=1. The usual ones also have names: '
                '"matern12", "matern32" and "matern52".',
            )
        return None
    node = given["nu"]
    if gp.cov != "matern":
        raise Mistake(node.span, 'nu= needs cov="matern".')
    nu = arguments.number(node, "nu")
    if nu <= 0:
        raise Mistake(node.span, "nu must be above 0.")
    if nu > MAX_NU:
        raise Mistake(node.span, f'Above nu={MAX_NU:,} write cov="exp_quad", which is the same.')
    return nu


def _form(given: dict[str, Node]) -> str:
    """`approx=`, which must agree with the arguments that size a form, as must they."""
    approx = "auto"
    if "approx" in given:
        if ours := _OTHER_FORMS.get(arguments.string(given["approx"], "approx").casefold()):
            raise Mistake(given["approx"].span, f'That form is written approx="{ours}".')
        approx = arguments.choice(given["approx"], "approx", _FORMS)
    form, source = approx, f'approx="{approx}"'
    for key in filter(given.__contains__, _SIZES):
        if form not in ("auto", _SIZES[key]):
            raise Mistake(
                given[key].span,
                f'{key}= belongs to approx="{_SIZES[key]}", so it cannot go with {source}. '
                "Leave one of them out.",
            )
        form, source = _SIZES[key], f"{key}="
    return approx


def _check_markov(gp: Gp, node: Node) -> None:
    example = 'gp(lon, lat):gp(t, cov="matern12", approx="markov")'
    if len(gp.inputs) > 1:
        raise Mistake(node.span, f"This form takes one input, the time. Multiply, as in {example}.")
    if gp.cov not in ("matern12", "matern32", "matern52") and gp.nu not in (0.5, 1.5, 2.5):
        raise Mistake(
            node.span, f'This form needs cov="matern12", "matern32" or "matern52", as in {example}.'
        )


def _check_curve(gp: Gp, node: Node, argument: str) -> None:
    """For an argument that shapes the basis of one input."""
    if len(gp.inputs) > 1:
        raise Mistake(node.span, f"This takes one input. Multiply, as in gp(x, {argument}):gp(z).")
    _check_basis(gp, node)


def _check_basis(gp: Gp, node: Node) -> None:
    if gp.form in ("exact", "nngp", "markov"):
        raise Mistake(
            node.span,
            "This needs a basis, which is sized for you. Leave out approx and neighbours.",
        )


def _monotone(gp: Gp, given: dict[str, Node]) -> Gp:
    """`cov` is that of the slope, which must be rough enough to leave a plateau at once."""
    node = given["monotone"]
    if len(gp.inputs) > 1 or gp.cov == "periodic":
        raise Mistake(node.span, "A monotone curve has one input, and no period.")
    for key in given.keys() - {"by", "k", "cov", "nu", "share", "center", "monotone", "name"}:
        raise Mistake(given[key].span, f"{key}= cannot go with monotone=. Leave it out.")
    if not (isinstance(node, Constant) and isinstance(node.value, str)):
        raise Mistake(node.span, 'Write monotone="increasing" or monotone="decreasing".')
    direction = arguments.choice(node, "monotone", ("increasing", "decreasing"))
    return replace(gp, monotone=direction, cov=gp.cov if "cov" in given else "matern32")


def _onset(node: Node) -> float | str:
    if isinstance(node, Constant) and isinstance(node.value, str):
        _instant(node.value, node, "An onset")
        return node.value
    return arguments.number(node, "onset")


def _neighbours(node: Node) -> int:
    return arguments.whole(node, "neighbours", 1, MAX_NEIGHBOURS)


def _check_geometry(gp: Gp, call: Call, given: dict[str, Node]) -> None:
    """Refuse the arguments that the circle and the sphere have no use for."""

    def refuse(names: tuple[str, ...], where: str) -> None:
        for key, _ in call.keywords:
            if key.text in names:
                raise Mistake(key.span, f"{key.text}= has no meaning {where}. Leave it out.")

    if gp.domain == "sphere":
        if gp.cov == "periodic":
            raise Mistake(given["cov"].span, "A gp() on the sphere cannot be periodic.")
        if len(gp.inputs) != 2:
            raise Mistake(given["domain"].span, "The sphere takes two inputs: gp(lon, lat).")
        if "k" in given and len(arguments.entries(given["k"], "k")) > 1:
            raise Mistake(given["k"].span, "On the sphere k is one number, the highest degree.")
        refuse(("c", "bounds", "iso"), "on the sphere")
    if gp.cov == "periodic":
        if len(gp.inputs) != 1:
            raise Mistake(
                call.positional[1].span,
                'A periodic gp() takes one input. Multiply: gp(t, cov="periodic", period=7):gp(x).',
            )
        if "period" not in given:
            raise Mistake(
                given["cov"].span,
                'cov="periodic" needs period=, in the units of the input (days for a date).',
            )
        refuse(("c", "bounds"), "for a periodic gp(), which has no boundary")
    elif "period" in given:
        raise Mistake(given["period"].span, 'period= needs cov="periodic".')


def _sizes(node: Node, count: int) -> tuple[int, ...]:
    return tuple(arguments.whole(k, "k", 1, MAX_K) for k in arguments.per_input(node, "k", count))


def _boundaries(node: Node, count: int) -> tuple[float, ...]:
    values = []
    for entry in arguments.per_input(node, "c", count):
        values.append(arguments.number(entry, "c"))
        if values[-1] <= 1:
            raise Mistake(
                entry.span,
                "c must be above 1, for the basis to reach past the data. It multiplies the "
                "half-range, where brms multiplies the full range: double a c taken from brms.",
            )
    return tuple(values)


def _period(node: Node) -> float:
    period = arguments.number(node, "period")
    if period <= 0:
        raise Mistake(node.span, "period must be above 0.")
    return period


def _bounds(node: Node, count: int) -> tuple[tuple[float | str, float | str], ...]:
    entries = arguments.items(node)
    if not entries or arguments.items(entries[0]) is None:
        return (read_interval(node),) * count
    if len(entries) != count:
        raise Mistake(node.span, f"bounds needs one pair, or one per input ({count}).")
    return tuple(read_interval(entry) for entry in entries)


def read_interval(node: Node) -> tuple[float | str, float | str]:
    ends = arguments.items(node)
    if ends is None or len(ends) != 2:
        raise Mistake(node.span, "bounds must be a pair (lo, hi), or one pair per input.")
    pair: tuple[float | str, float | str]
    match ends:
        case (Constant(_, str(first)), Constant(_, str(last))):
            pair = first, last
            ordered = _instant(first, ends[0]) < _instant(last, ends[1])
        case (Constant(_, str()), _) | (_, Constant(_, str())):
            raise Mistake(node.span, "bounds must be two numbers or two dates, not one of each.")
        case _:
            pair = lo, hi = (
                arguments.number(ends[0], "A bound"),
                arguments.number(ends[1], "A bound"),
            )
            ordered = lo < hi
    if not ordered:
        raise Mistake(node.span, "bounds must be (lo, hi) with lo below hi.")
    return pair


def _instant(text: str, node: Node, what: str = "A bound") -> datetime:
    mistake = Mistake(node.span, f'{what} in quotes must be an ISO date, such as "2024-12-31".')
    found = _ISO_DATE.fullmatch(text)
    if found is None:
        raise mistake
    try:
        instant = datetime.fromisoformat(text if found["day"] else f"{text}-01")
    except ValueError:
        raise mistake from None
    return instant if instant.tzinfo else instant.replace(tzinfo=UTC)
