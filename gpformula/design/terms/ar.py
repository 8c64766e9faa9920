"""From `ar()` to its block, with its labelled hyperparameters."""

from collections.abc import Iterator

import numpy as np

from gpformula.arrays import Array, distinct_rows
from gpformula.columns import Need, Role
from gpformula.design.design import Design
from gpformula.design.draft import Draft, Side
from gpformula.design.inputs.groupings import learn_grouping
from gpformula.design.inputs.quantities import learn_quantity
from gpformula.design.inputs.steps import learn_steps
from gpformula.design.priors.prior import Prior
from gpformula.design.terms.areal import IntrinsicCar, ProperCar
from gpformula.design.terms.autoregression import LatentAr, ResidualAr, coefficients_of
from gpformula.design.terms.base import TermBuilder, declare_scale, quantity_needs
from gpformula.design.terms.stationary import is_stationary
from gpformula.errors import FormulaError, PriorError
from gpformula.formula import tree
from gpformula.formula.printing import dependence_name

# Gibbs sweeps over an autoregression's coefficients, for draws from their prior.
_PRIOR_SWEEPS = 100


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


class ArBuilder(TermBuilder[tree.Ar]):
    examples = ("ar(t, gr=g)", "ar(t, gr=g, p=2)", "ar(t)")

    def needs(self, term: tree.Ar, where: str) -> Iterator[Need]:
        yield from quantity_needs(term.time, where, Role.NUMBER)
        yield from (Need(name, Role.FACTOR, where) for name in term.group)

    def prior_classes(self, term: tree.Ar) -> tuple[str, ...]:
        return ("sderr",)

    def add(self, draft: Draft, side: Side, term: tree.Ar) -> None:
        """Of the residuals if those are Gaussian, with one sigma and one to a time; else latent."""
        name, likelihood = side.prefix + dependence_name(term), side.likelihood
        if any(
            isinstance(b, LatentAr | ResidualAr) and b.predictor == side.predictor
            for b in draft.blocks
        ):
            raise FormulaError(
                f"A formula takes one ar(), and {name} is its second. Raise p= instead."
            )
        rows, key = draft.rows_for(name), f"steps of {dependence_name(term)}"
        group = learn_grouping(term.group, draft.source) if term.group else None
        time = learn_quantity(term.time, draft.source)
        draft.inputs[key] = steps = learn_steps(name, time, group, rows, draft.schema)
        phi, at = _coefficients(draft, side, term.p), steps.evaluate(rows)
        sites = np.unique(at, axis=0)
        if (
            len(sites) == len(at)
            and likelihood.family.name == "gaussian"
            and likelihood.collapsible
            and not likelihood.additions
        ):
            within = (f for f, codes in rows.codes.items() if _is_constant(codes, at[:, 0]))
            draft.blocks.append(ResidualAr(name, side.predictor, key, phi, tuple(within)))
        else:
            sd = declare_scale(draft, side, "sderr")
            draft.blocks.append(LatentAr(name, side.predictor, key, phi, sd, sites))
