"""What a Cox model predicts: the hazard of a row, against that of a reference row."""

from dataclasses import replace

import numpy as np

from gpformula.arguments import choice
from gpformula.arrays import Array, distinct_rows
from gpformula.columns import Rows
from gpformula.design import Design
from gpformula.errors import Error
from gpformula.families import Response
from gpformula.results.covariates import Covariates
from gpformula.results.prediction.hazards import is_baseline, quadrature_of
from gpformula.results.prediction.kinds import Etas, Kind, Parameter, Rng
from gpformula.results.prediction.latent import Latent
from gpformula.results.terms import Term, columns_of_terms


def against_reference(latent: Latent, rows: Rows, eta: Etas) -> Etas:
    """`eta` less that of a row with the same time and stratum, and no varying effect.

    Its other numbers are at their means, and its other factors at their reference levels.
    """
    nodes, covariates = quadrature_of(latent.fitted.design), Covariates(latent.fitted)
    fixed = [term for term in latent.terms if term.kind in ("linear", "kernel", "offset")]
    if not (nodes and fixed and len(rows)):
        return eta
    numbers, factors = columns_of_terms(fixed)
    kept = {nodes.column, *nodes.strata} & {*numbers, *factors}
    cell, first = distinct_rows(((rows.numbers | rows.codes)[x] for x in kept), len(rows))
    own, ones = rows.take(first), np.ones(len(first), dtype=int)
    codes = {x: own.codes[x] if x in kept else ones * covariates.reference(x) for x in factors}
    held = {
        x: covariates.numbers_of(x, codes[x]) if x in codes else ones * covariates.mean(x)
        for x in numbers
        if x not in kept
    }
    reference = replace(own, numbers=own.numbers | held, codes=own.codes | codes)
    return {"mu": eta["mu"] - latent.of(fixed).eta(reference)["mu"][:, cell]}


class LogHazardRatio(Kind):
    linear = True

    def draws(self, eta: Etas, response: Response, scalars: Etas, rng: Rng) -> Array:
        return eta["mu"]

    def uses(self, term: Term) -> bool:
        return not is_baseline(self.design, term)

    @property
    def label(self) -> str:
        return "log hazard ratio"

    @property
    def null(self) -> float:
        return 0.0


class HazardRatio(LogHazardRatio):
    linear = False

    def draws(self, eta: Etas, response: Response, scalars: Etas, rng: Rng) -> Array:
        return np.asarray(np.exp(eta["mu"]))

    @property
    def label(self) -> str:
        return "hazard ratio"

    @property
    def heading(self) -> str:
        return "Hazard ratio"

    @property
    def null(self) -> float:
        return 1.0


class Hazard(Parameter):
    """At the row's own time."""

    @property
    def label(self) -> str:
        return "hazard"


_KINDS: dict[str, type[Kind]] = {
    "hazard_ratio": HazardRatio,
    "linear": LogHazardRatio,
    "mu": Hazard,
}


def hazard_kind(design: Design, name: str | None, q: object) -> Kind:
    if q is not None or name in ("mean", "response", "quantile"):
        raise Error(
            f"A cox model has no kind={name or 'quantile'!r}, since it knows times only up to the "
            "end of follow-up. Leave kind= out for hazard ratios, and see fit.survival() for "
            'curves and for kind="restricted_mean".'
        )
    name = choice("kind", "hazard_ratio" if name is None else name, tuple(_KINDS))
    return _KINDS[name](design, name)
