"""From a product of kernels to its block, with its labelled hyperparameters."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Need
from gpformula.design.blocks.kernel import KernelBlock
from gpformula.design.blocks.warped import WarpedBlock
from gpformula.design.draft import Draft, Side
from gpformula.design.inputs.groupings import Grouping
from gpformula.design.monotone.build import add_monotone
from gpformula.design.priors.prior import Prior
from gpformula.design.terms.base import TermBuilder, amplitude_prior, factor_needs
from gpformula.design.terms.cycles import shortfalls
from gpformula.design.terms.gp_factors import Lscale, inputs_of, learn_gp
from gpformula.design.terms.level_factors import curves_of_rows, learn_factor
from gpformula.errors import DataError, FormulaError, PriorError
from gpformula.formula import tree
from gpformula.kernels import (
    After,
    Centring,
    CompoundSymmetry,
    Identity,
    Kernel,
    LevelKernel,
    Mask,
    Multiplier,
    Truncated,
    Warped,
    row_product,
)
from gpformula.kernels.warped import WARP_SD

MOST_UNSHARED_LEVELS = 100
_FAR = 1e30


def _flattened(factors: Sequence[tree.Factor]) -> Iterator[tuple[tree.Factor, bool]]:
    """Every factor, those in `by=` too, and whether it is in the `by=` of a `share=False`."""
    for factor in factors:
        yield factor, False
        if isinstance(factor, tree.Gp):
            yield from ((by, not factor.share and isinstance(by, tree.By)) for by in factor.by)


def _is_warped(term: tree.Product) -> bool:
    return any(isinstance(each, tree.Gp) and each.warp for each in term.factors)


def _numbered(names: Sequence[str]) -> list[str]:
    """t, t -> t, t#2."""
    seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return numbered


def _grouping(draft: Draft, kernel: LevelKernel) -> Grouping:
    grouping = draft.inputs[kernel.key]
    assert isinstance(grouping, Grouping)
    return grouping


def _declare(
    draft: Draft,
    side: Side,
    block: KernelBlock,
    unit: float,
    wider: Array,
    lscales: Sequence[Lscale],
) -> None:
    """The basis fixes the amplitude's `unit`. Its default prior is `wider` than that, per level."""
    levels = _grouping(draft, block.outer).names if block.outer and block.per_level else [None]

    def keys(kind: str, *parts: str | None) -> list[str]:
        given = [part for part in parts if part is not None]
        wider = (
            f"{kind}[{', '.join([name, *given[:n]])}]"
            for name in side.spellings(block.name)
            for n in range(len(given), -1, -1)
        )
        return [*wider, *side.classes(kind)]

    scales = unit * (
        np.broadcast_to(wider, len(levels)) if block.per_level else wider.max(keepdims=True)
    )
    amplitudes = zip(block.names_of(block.amplitude), levels, scales.tolist(), strict=True)
    for name, level, typical in amplitudes:
        draft.hyper(name, keys("sdgp", level), amplitude_prior(typical), unit, start=typical / 2)
    for lscale, of in zip(lscales, _numbered([each.of for each in lscales]), strict=True):
        middle = float(np.exp(lscale.default.arguments[0]))
        for name, level in zip(block.names_of(lscale.name), levels, strict=True):
            wanted = keys("lscale", of if len(lscales) > 1 else None, level)
            hyper = draft.hyper(name, wanted, lscale.default, lscale.unit, start=middle)
            if not 1 / _FAR < hyper.start < _FAR:
                raise PriorError(
                    f"{hyper.label} must be positive and within a factor of {_FAR:g} of "
                    f"{lscale.unit:g}, in the data's units; it cannot be {hyper.prior}."
                )
    for warps in (kernel.warps for kernel in block.inner if isinstance(kernel, Warped)):
        for stretch, warp in enumerate(warps, start=1):
            for name, level in zip(block.names_of(warp), levels, strict=True):
                wanted, anywhere = keys("warp", str(stretch), level), (-np.inf, np.inf)
                draft.hyper(
                    name, wanted, Prior("normal", (0.0, WARP_SD)), bounds=anywhere, start=0.0
                )
    correlated = [kernel for kernel in block.kernels if isinstance(kernel, CompoundSymmetry)]
    for kernel in correlated:
        bounds = (-1 / (kernel.levels - 1), 1.0)
        column = _grouping(draft, kernel).text if len(correlated) > 1 else None
        for name, level in zip(block.names_of(kernel.rho), levels, strict=True):
            draft.hyper(name, keys("rho", column, level), Prior("uniform", bounds), bounds=bounds)


def _require_some_row(draft: Draft, name: str, kernels: Sequence[Kernel]) -> None:
    switches = [kernel for kernel in kernels if isinstance(kernel, Mask | Multiplier)]
    if len(switches) > 1 and draft.source.in_memory:
        features = {k.key: draft.inputs[k.key].evaluate(draft.source.rows) for k in switches}
        if not row_product([kernel.basis(features) for kernel in switches]).any():
            raise DataError(
                f"{name} is zero in every row, where one or another factor is. Remove it."
            )


def _centring(draft: Draft, name: str, kernels: Sequence[Kernel]) -> Centring:
    """Over the rows at hand that are inside the masks."""
    gp, *others = (kernel for kernel in kernels if isinstance(kernel, Truncated))
    if others or gp.onset is not None:
        raise FormulaError(
            f"center=True takes one gp() without an onset, which {name} is not. Leave it out; "
            "components(center=True) shows any term less its mean."
        )
    rows = draft.source.random_rows
    features = {key: draft.inputs[key].evaluate(rows) for each in kernels for key in each.keys}
    inside = np.ones(len(rows), dtype=bool)
    for mask in (kernel for kernel in kernels if isinstance(kernel, Mask)):
        inside &= mask.basis(features)[:, 0] > 0
    levels = [kernel.key for kernel in kernels if isinstance(kernel, LevelKernel)]
    return Centring.of(gp.inputs, levels, {key: x[inside] for key, x in features.items()})


def _note_form(draft: Draft, term: tree.Product, block: KernelBlock) -> None:
    """A product has one form. Zero neighbours stands for a number that is left to the pilot."""
    gps = [factor for factor, _ in _flattened(term.factors) if isinstance(factor, tree.Gp)]
    forms, name = sorted({gp.form for gp in gps} - {"auto"}), block.name
    marked = [at for at, gp in zip(block.truncated, gps, strict=True) if gp.form == "markov"]
    if len(marked) > 1:
        raise FormulaError(f'{name} has approx="markov" twice. Give it to the time alone.')
    if marked and {*forms} <= {"hsgp", "markov"} and not block.knotted:
        draft.markov[len(draft.blocks)] = marked[0]
        return
    if len(forms) > 1:
        raise FormulaError(
            f"The factors of {name} ask for the forms {' and '.join(forms)}, and a product has "
            "only one. Give approx, k, c or neighbours so that they agree; onset and warp need "
            "hsgp."
        )
    if forms and forms != ["hsgp"]:
        most = max(gp.neighbours or 0 for gp in gps)
        draft.forms[len(draft.blocks)] = None if forms == ["exact"] else most


def _unseen_amplitudes(draft: Draft, side: Side, term: tree.Product) -> Array:
    """Per level, or for all: the part of a cycle that was seen does not show the whole's size."""
    unshared_first = sorted(_flattened(term.factors), key=lambda pair: not pair[1])
    factors, wider = [factor for factor, _ in unshared_first], np.ones(1)
    for gp in factors if side.measured else ():
        if isinstance(gp, tree.Gp) and gp.period:
            ((key, seen),) = inputs_of(draft, gp)
            turns = (draft.inputs[key].evaluate(draft.source.rows) - seen.low) / gp.period
            wider = wider * shortfalls(turns, *curves_of_rows(draft, factors))
    return wider


class GpBuilder(TermBuilder[tree.Product]):
    examples = (
        "gp({x}, k=6, c=1.5)",
        'gp({x}, cov="matern32", k=70, c=4)',
        'gp({x}, cov="periodic", period=0.4, k=3)',
        "gp({x}, {z}, k=5, c=2)",
        "gp({x}, by={z}, k=5, c=1.5)",
        "gp({x}, by=g, k=4, c=1.5)",
        "gp({x}, by=g, center=True, k=12, c=3)",
        "gp({x}, by=zs(h), k=4, c=1.5)",
        "gp({x}, by={f}, share=False, k=30, c=4)",
        "gp({x}, by=compsym({f}), k=4, c=1.5)",
        "gp({x}, onset=0.3, k=5, c=1.5)",
        "gp({x}, warp=True, k=5):gp({z}, k=3)",
        'gp({x}, by=zs({f}), cov="matern52", warp=True, onset=0.2, k=4)',
        'gp({x}, monotone="increasing", k=4)',
        'gp({x}, by={f}, monotone="decreasing", k=3)',
        'gp({x}, cov="matern52", approx="exact")',
        'gp({x}, {z}, cov="matern32", neighbours=4)',
        'gp({x}, k=3, c=1.5):gp(t, cov="matern32", approx="markov")',
    )

    def needs(self, term: tree.Product, where: str) -> Iterator[Need]:
        for factor in term.factors:
            yield from factor_needs(factor, where)

    def prior_classes(self, term: tree.Product) -> tuple[str, ...]:
        return ("warp",) * _is_warped(term)

    def widening(self, draft: Draft, side: Side, term: tree.Product) -> float:
        return float(_unseen_amplitudes(draft, side, term).max())

    def add(self, draft: Draft, side: Side, term: tree.Product) -> None:
        name = side.name_of(term.name, term.named)
        factors = [factor for factor, _ in _flattened(term.factors)]
        if gp := next((x for x in factors if isinstance(x, tree.Gp) and x.monotone), None):
            return add_monotone(draft, side, name, gp, [x for x in factors if x is not gp])
        kernels: list[Kernel] = []
        lscales: list[Lscale] = []
        unshared: LevelKernel | None = None
        unit = side.scale.unit
        for factor, per_level in _flattened(term.factors):
            kernel: Kernel
            if isinstance(factor, tree.Gp):
                stem = f"lscale_{draft.tag}" + (f"_factor_{len(kernels) + 1}" if lscales else "")
                kernel, more = learn_gp(draft, factor, stem, _is_warped(term))
                lscales += more
            else:
                tag = f"rho_{draft.tag}_{len(kernels) + 1}"
                kernel, size = learn_factor(draft, factor, name, tag)
                unit /= size
            if per_level:
                if not isinstance(kernel, Identity):
                    raise DataError(f"share=False in {name} needs a factor in by=; use by=C(...).")
                if kernel.levels > MOST_UNSHARED_LEVELS:
                    raise DataError(
                        f"{name} has {kernel.levels:,} levels; the limit for share=False is "
                        f"{MOST_UNSHARED_LEVELS}. Let the levels share their hyperparameters."
                    )
                unshared = kernel
            kernels.append(kernel)
        pinned = (k for k in kernels if isinstance(k, Truncated))
        kernels += [After(k.inputs[0], (), k.onset) for k in pinned if k.onset is not None]
        _require_some_row(draft, name, kernels)
        if any(isinstance(each, tree.Gp) and each.center for each in term.factors):
            kernels.append(_centring(draft, name, kernels))
        by_level = [kernel for kernel in kernels if isinstance(kernel, LevelKernel)]
        outer = unshared or max(by_level, key=lambda kernel: kernel.levels, default=None)
        warped = [kernel for kernel in kernels if isinstance(kernel, Warped)]
        warped.sort(key=lambda kernel: len(kernel.warps))  # the others are sized first, and shrink
        inner = (*(k for k in kernels if k is not outer and k not in warped), *warped)
        block = (WarpedBlock if warped else KernelBlock)(
            name, side.predictor, f"sdgp_{draft.tag}", inner, outer, bool(unshared)
        )
        _declare(draft, side, block, unit, _unseen_amplitudes(draft, side, term), lscales)
        _note_form(draft, term, block)
        draft.blocks.append(block)
