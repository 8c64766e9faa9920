"""From a right side's intercept and linear terms to their block, with default priors."""

import operator
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import lapack

from gpformula.arrays import Array, chunks
from gpformula.columns import Need, Rows
from gpformula.design.blocks.linear import Coefficient, LinearBlock, LinearMatrix
from gpformula.design.design import PriorRow
from gpformula.design.draft import Draft, Side
from gpformula.design.inputs.interactions import Interaction, learn_interactions
from gpformula.design.inputs.splines import Spline
from gpformula.design.priors.hypers import make_hyper
from gpformula.design.priors.mixtures import LaplaceMixture, ScaleMixture, StudentMixture
from gpformula.design.priors.prior import Prior, Ridge, Shrinkage
from gpformula.design.terms.base import TermBuilder, atom_needs
from gpformula.design.terms.shrinkage import declare_constant, declare_shrinkage, noise_of
from gpformula.design.units import Scale
from gpformula.errors import DataError, listing, warn
from gpformula.formula.tree import Linear

PRIOR_WIDTH = 2.5
_MIXED_LAWS = ("student_t", "cauchy", "double_exponential")
_RESULT_COLUMNS = ("estimate", "sd", "lower", "upper", "chain", "draw")


@np.errstate(over="ignore", invalid="ignore")
def _gram(matrix: LinearMatrix, rows: Rows) -> Array:
    width = len(matrix.scales)
    parts = (matrix.evaluate(rows.take(span)) for span in chunks(len(rows), width))
    return sum((x.T @ x for x in parts), np.zeros((width, width)))


@np.errstate(over="ignore", invalid="ignore")
def _moments(
    draft: Draft, interactions: Sequence[Interaction], centred: bool
) -> tuple[Array, Array]:
    """The columns' centres, and their second moments about those."""
    everything = (Interaction("", ()), *interactions)
    # Summing about a real row keeps the precision of columns that lie far from zero.
    first = np.concatenate([each.evaluate(draft.source.rows.take([0]))[0] for each in everything])
    origin = first * centred * (np.arange(len(first)) > 0)
    matrix = LinearMatrix(everything, tuple(Scale(float(each)) for each in origin))
    gram = draft.source.reduce(partial(_gram, matrix), operator.add) / draft.source.n
    mean = gram[0, 1:] * centred
    return origin[1:] + mean, gram[1:, 1:] - np.outer(mean, mean)


def _inflation(correlation: Array) -> tuple[Array, list[int]]:
    """How much wider each coefficient ranges for being correlated with the others' columns.

    Also the columns that the others determine, in which case nothing is widened.
    """
    if not len(correlation):
        return np.ones(0), []
    _, order, rank, _ = lapack.dpstrf(correlation, tol=1e-11)
    if rank < len(correlation):
        return np.ones(len(correlation)), sorted(order[rank:] - 1)
    return np.sqrt(np.diag(np.linalg.inv(correlation))), []


def _with_prior(draft: Draft, coefficient: Coefficient, prior: Prior, name: str) -> Coefficient:
    scale = coefficient.scale
    draft.priors.append(PriorRow(coefficient.label, str(prior), prior.from_user))
    if prior.law in ("normal", *_MIXED_LAWS):
        *_, mean, sd = prior.arguments
        return replace(coefficient, mean=scale.internal(mean), sd=sd / scale.unit)
    everywhere = (-np.inf, np.inf)
    draft.hypers.append(make_hyper(name, coefficient.label, prior, scale, everywhere, scale.shift))
    return replace(coefficient, hyper=name)


def _mixtures(
    draft: Draft, priors: dict[int, Prior]
) -> Iterator[tuple[ScaleMixture, tuple[int, ...]]]:
    """One for each law with heavy tails, among these priors of coefficients by position."""
    members: dict[tuple[str, tuple[float, ...]], list[int]] = {}
    for at, prior in priors.items():
        if prior.law in _MIXED_LAWS:
            members.setdefault((prior.law, prior.arguments[:-2]), []).append(at)
    for number, ((law, shape), positions) in enumerate(members.items(), start=1):
        name, nu = f"mixing_{draft.tag}_{number}", f"nu_{draft.tag}_{number}"
        if law == "double_exponential":
            yield LaplaceMixture(name, len(positions)), tuple(positions)
            continue
        declare_constant(draft, nu, f"degrees of freedom of {name}", shape[0] if shape else 1.0)
        yield StudentMixture(name, len(positions), nu), tuple(positions)


def add_linear_block(
    draft: Draft,
    side: Side,
    terms: Sequence[Linear],
    *,
    intercept: bool,
    centred: bool,
    reserved: Collection[str],
    widening: float,
) -> None:
    """`centred` is true also where thresholds stand in for the intercept.

    A column named like one of the labels and prior classes in `reserved` keeps its backticks.
    The intercept's default prior is `widening` times as wide as usual.
    """
    interactions = learn_interactions(terms, centred, draft.schema, draft.source)
    if not interactions and not intercept:
        return
    centres, moments = _moments(draft, interactions, centred)
    if (huge := ~np.isfinite(np.diag(moments))).any():
        term = [each.term for each in interactions for _ in each.labels][huge.argmax()]
        raise DataError(
            f"The columns of {term} are too large to compute with. Put its inputs on a smaller "
            "scale, as in scale(x), or leave raw=True out of poly()."
        )
    spreads = np.sqrt(np.maximum(np.diag(moments), 0))
    spreads[spreads == 0] = 1.0
    inflation, dependent = _inflation(moments / np.outer(spreads, spreads))

    def named(text: str, term: str) -> str:
        collides = side.prefix + term in reserved or term in _RESULT_COLUMNS
        return side.prefix + (text.replace(term, f"`{term}`", 1) if collides else text)

    columns = [(each, label) for each in interactions for label in each.labels]
    coefficients: list[Coefficient] = []
    priors: dict[int, Prior] = {}
    if intercept:
        label = side.prefix + "Intercept"
        default = Prior("normal", (side.scale.shift, PRIOR_WIDTH * widening * side.scale.unit))
        prior = priors[0] = draft.book.choose([label, *side.classes("Intercept")], default)
        first = Coefficient(label, label, side.scale, 0.0)
        coefficients.append(_with_prior(draft, first, prior, f"intercept_{draft.tag}"))

    ridge_unit = side.scale.unit / float(np.exp(np.log(spreads).mean())) if columns else 1.0
    shared: Ridge | Shrinkage | None = None
    members = []
    ridge_label = f"sd[{side.prefix}b]"
    for j, (interaction, text) in enumerate(columns):
        scale = Scale(0.0, side.scale.unit / spreads[j])
        term = interaction.term
        own = Coefficient(named(text, term), named(term, term), scale, centres[j] / spreads[j])
        bare = [own.label.removeprefix(side.prefix), text, own.term.removeprefix(side.prefix), term]
        spellings = (prefix + k for prefix in side.class_prefixes for k in (*bare, f"`{term}`"))
        keys = [k for k in spellings if k not in reserved and k not in side.classes("b")]
        default = Prior("normal", (0.0, PRIOR_WIDTH * scale.unit * inflation[j]))
        found = draft.book.find(keys, ridge_keys=side.classes("b")) or default
        if isinstance(found, Prior):
            priors[len(coefficients)] = found
            coefficients.append(_with_prior(draft, own, found, f"b_{draft.tag}_{j + 1}"))
            continue
        shared = found
        members.append(len(coefficients))
        if isinstance(found, Ridge):
            draft.priors.append(PriorRow(own.label, f"normal(0, {ridge_label})", True))
            coefficients.append(replace(own, sd=ridge_unit / scale.unit, ridge=f"sd_{draft.tag}"))
        else:
            draft.priors.append(PriorRow(own.label, str(found), True))
            coefficients.append(replace(own, sd=noise_of(draft, side)[1] / side.scale.unit))
    mixtures = tuple(_mixtures(draft, priors))
    if isinstance(shared, Shrinkage):
        mixtures += ((declare_shrinkage(draft, side, shared, len(members)), tuple(members)),)
    elif shared:
        keys = [f"sd[{name}]" for name in side.classes("b")]
        draft.hyper(f"sd_{draft.tag}", keys, shared.scale, ridge_unit, start=ridge_unit / 2)

    # Spline columns may sum to a constant by design, which harms nothing.
    repeats = [
        columns[j][1]
        for j in dependent
        if not any(isinstance(a, Spline) for a in columns[j][0].atoms)
    ]
    if repeats and not shared:
        cure = "remove a term to interpret the coefficients"
        if len(columns) >= draft.source.n:
            cure = f'with more columns than rows, try priors={{"{side.prefix}b": "horseshoe()"}}'
        warn(
            f"The linear columns are collinear: {listing(repeats)} can be computed from the "
            "others, so only the priors tell their coefficients apart. Predictions at the data are "
            f"sound; {cure}."
        )
    key = f"linear terms of {side.predictor}"
    scales = [Scale(float(c), float(s)) for c, s in zip(centres, spreads, strict=True)]
    if intercept:
        interactions, scales = [Interaction("Intercept", ()), *interactions], [Scale(), *scales]
    draft.inputs[key] = LinearMatrix(tuple(interactions), tuple(scales))
    draft.blocks.append(LinearBlock(side.predictor, key, tuple(coefficients), intercept, mixtures))


class LinearBuilder(TermBuilder[Linear]):
    examples = ("{x}", "{f}")

    def needs(self, term: Linear, where: str) -> Iterator[Need]:
        for atom in term.atoms:
            yield from atom_needs(atom, where)

    def add(self, draft: Draft, side: Side, term: Linear) -> None:
        """Nothing: linear terms are coded together, in the block that `add_linear_block` makes."""
