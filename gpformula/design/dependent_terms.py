"""From `ar()` and `car()` to blocks, with their labelled hyperparameters."""

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.columns.types.numeric import TimeColumn
from gpformula.design.areal import Bym2, IntrinsicCar, ProperCar
from gpformula.design.cells import distinct_rows
from gpformula.design.design import Design
from gpformula.design.draft import Draft, Side
from gpformula.design.groupings import Grouping, learn_grouping
from gpformula.design.neighbours import read_graph
from gpformula.design.priors import Prior
from gpformula.design.quantities import learn_quantity
from gpformula.design.serial import LatentAr, ResidualAr, coefficients_of
from gpformula.design.stationary import is_stationary
from gpformula.design.steps import learn_steps
from gpformula.errors import DataError, FormulaError, PriorError, suggestion
from gpformula.families import Likelihood
from gpformula.formula import tree
from gpformula.formula.printing import dependence_name

# Gibbs sweeps over an autoregression's coefficients, for draws from their prior.
_PRIOR_SWEEPS = 100


def _rows(draft: Draft, name: str) -> Rows:
    if not draft.source.in_memory:
        raise DataError(f"{name} needs the rows in memory: pass data.compute().")
    return draft.source.rows


def _scale(draft: Draft, side: Side, label: str) -> str:
    unit, name = side.scale.unit, f"{label}_{draft.tag}"
    draft.hyper(
        name, side.classes(label), Prior("student_t", (3.0, 0.0, unit)), unit, start=unit / 2
    )
    return name


def add_car(draft: Draft, side: Side, term: tree.Car) -> None:
    name, key = side.prefix + dependence_name(term), f"areas of {term.group!r} in {term.matrix!r}"
    _rows(draft, name)
    if term.matrix not in draft.matrices:
        raise DataError(
            f"{name} needs the neighbours: pass data2={{{term.matrix!r}: ...}}."
            + suggestion(term.matrix, map(str, draft.matrices))
        )
    column = draft.schema.factors[term.group]
    labels, graph = read_graph(draft.matrices[term.matrix], term.matrix, column)
    draft.inputs[key] = Grouping((term.group,), tuple((label,) for label in labels))
    common = name, side.predictor, key, graph, _scale(draft, side, "sdcar")
    if term.type == "icar":
        draft.blocks.append(IntrinsicCar(*common))
        return
    default, bounds = Prior("uniform", (0.0, 1.0)), (0.0, 1.0)
    rho = draft.hyper(f"rhocar_{draft.tag}", side.classes("rhocar"), default, bounds=bounds)
    if term.type == "escar" and rho.start == 1:
        raise PriorError(f'{rho.label} must be below 1. For that limit write type="icar".')
    draft.blocks.append((Bym2 if term.type == "bym2" else ProperCar)(*common, rho.name))


def _coefficients(draft: Draft, side: Side, order: int) -> tuple[str, ...]:
    """Their priors are cut to the region in which the process is stationary."""
    default = Prior("uniform", (-1.0, 1.0)) if order == 1 else Prior("normal", (0.0, 1.0))
    bounds, hypers = (-1.0, 1.0) if order == 1 else (-np.inf, np.inf), []
    for lag in range(1, order + 1):
        keys = [*side.classes(f"ar[{lag}]"), *side.classes("ar")]
        hypers.append(draft.hyper(f"ar_{draft.tag}_{lag}", keys, default, bounds=bounds, start=0.0))
    if not is_stationary(np.array([hyper.start for hyper in hypers])):
        priors = ", ".join(f"{hyper.label} ~ {hyper.prior}" for hyper in hypers)
        raise PriorError(
            f"ar() must be stationary, and is not at the values nearest to zero that {priors} "
            "allow. Widen those priors; for a random walk, model the differences."
        )
    return tuple(hyper.name for hyper in hypers)


def add_ar(draft: Draft, side: Side, term: tree.Ar, likelihood: Likelihood) -> None:
    """Of the residuals where those are plain Gaussian ones with one sigma, and otherwise latent."""
    name = side.prefix + dependence_name(term)
    if any(
        isinstance(b, LatentAr | ResidualAr) and b.predictor == side.predictor for b in draft.blocks
    ):
        raise FormulaError(f"A formula takes one ar(), and {name} is its second. Raise p= instead.")
    rows, key = _rows(draft, name), f"steps of {dependence_name(term)}"
    column = draft.schema.numbers[term.time.name] if isinstance(term.time, tree.Column) else None
    group = learn_grouping(term.group, draft.source) if term.group else None
    time = learn_quantity(term.time, draft.source)
    draft.inputs[key] = steps = learn_steps(name, time, group, rows, isinstance(column, TimeColumn))
    phi, at = _coefficients(draft, side, term.p), steps.evaluate(rows)
    if likelihood.family.name == "gaussian" and likelihood.collapsible and not likelihood.additions:
        within = (f for f, codes in rows.codes.items() if _is_constant(codes, at[:, 0]))
        draft.blocks.append(ResidualAr(name, side.predictor, key, phi, tuple(within)))
    else:
        sd = _scale(draft, side, "sderr")
        draft.blocks.append(LatentAr(name, side.predictor, key, phi, sd, np.unique(at, axis=0)))


def _is_constant(codes: Array, group: Array) -> bool:
    return len(distinct_rows([group, codes], len(group))[1]) == group.max() + 1


def check_areas_and_series(design: Design) -> None:
    """Whitening the residuals must not mix rows of different areas."""
    for series in (block for block in design.blocks if isinstance(block, ResidualAr)):
        for block in (b for b in design.blocks if isinstance(b, ProperCar | IntrinsicCar)):
            (area,) = design.inputs[block.key].factors
            if area not in series.within:
                raise FormulaError(
                    f"With {block.name}, each series of {series.name} must stay within one {area}. "
                    f"Add {area} to its gr=, or use gp() for the course in time."
                )


def made_stationary(design: Design, values: dict[str, Array], rng: np.random.Generator) -> None:
    """Cuts independent draws from the prior to the stationary region, by Gibbs steps.

    Rejecting whole draws would not do: for a high order that region is a tiny part of the prior.
    """
    for block in design.blocks:
        if isinstance(block, LatentAr | ResidualAr) and len(block.phi) > 1:
            hypers, phi = (
                [design.space.by_name[n] for n in block.phi],
                coefficients_of(block.phi, values),
            )
            phi[~is_stationary(phi)] = [hyper.start for hyper in hypers]
            for at, hyper in list(enumerate(hypers)) * _PRIOR_SWEEPS:
                moved = phi.copy()
                moved[:, at] = hyper.quantile(rng.random(len(phi)))
                phi = np.where(is_stationary(moved)[:, None], moved, phi)
            values.update(zip(block.phi, phi.T, strict=True))
