"""Slopes: a complex step through the basis, then the chain rule through the family."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Rows, TimeColumn
from gpformula.design.blocks.markov import MarkovBlock
from gpformula.design.fields.forms import fields_of
from gpformula.design.inputs.quantities import Quantity
from gpformula.errors import Error, warn
from gpformula.families import Response
from gpformula.kernels import Matern
from gpformula.results.covariates import inputs_of
from gpformula.results.draws import Draws
from gpformula.results.effects.question import By, Question, with_classes
from gpformula.results.effects.result import Effects
from gpformula.results.effects.scenario import Scenario
from gpformula.results.prediction.estimand import Estimand
from gpformula.results.prediction.kinds import Etas

# No difference is taken along the imaginary step, so it can be far below rounding error.
_COMPLEX_STEP = 1e-20


def _warn_of_rough_terms(question: Question, x: str) -> None:
    """A basis is smooth whatever its kernel, but a field is as rough as that."""
    design = question.design
    names = {term.name for term in question.estimand.terms if x in term.numbers}
    for field in (each for each in fields_of(design).values() if each.name in names):
        for kernel in field.factors:
            rough = isinstance(kernel.stationary, Matern) and kernel.stationary.nu <= 1
            if rough and any(x in design.inputs[key].numbers for key in kernel.inputs):
                warn(
                    f"{field.name} is too rough to have a slope in {x}, so these slopes are noise. "
                    f'Compare predictions at two values of {x}, or fit cov="matern32".'
                )
    for block in design.blocks:
        if not (isinstance(block, MarkovBlock) and block.name in names):
            continue
        if block.time.order == 1 and x in design.inputs[block.time.key].numbers:
            warn(
                f"{block.name} is too rough to have a slope in {x}, so these are its changes "
                'across the usual gap between times. For true slopes fit cov="matern32".'
            )


class Derivative:
    """Of an estimand in the number `x`, at some `rows`. It is NaN in those where it is infinite."""

    def __init__(self, question: Question, estimand: Estimand, x: str, rows: Rows) -> None:
        self._estimand, self._x = estimand, x
        self._step = _COMPLEX_STEP * (np.ptp(question.covariates.known(x)) or 1.0)
        moving = [t for t in estimand.latent.terms if x in t.numbers and t.kind != "series"]
        self._moving = estimand.latent.of(moving)
        is_time = isinstance(question.design.schema.numbers[x], TimeColumn)
        self.unit = "day" if is_time else f"unit of {x}"
        _warn_of_rough_terms(question, x)
        self.steep = self._steep(rows)

    def _stepped(self, rows: Rows, step: float) -> Rows:
        return replace(rows, numbers=rows.numbers | {self._x: rows.numbers[self._x] + 1j * step})

    def _steep(self, rows: Rows) -> Array:
        """Where a transform is vertical, as a root is at 0: a shorter step finds a larger slope."""
        x, found = self._x, np.zeros(len(rows), dtype=bool)
        inputs = (each for each in inputs_of(self._estimand.terms) if isinstance(each, Quantity))
        for each in {each.text: each for each in inputs if x in each.numbers}.values():
            long, short = (
                np.abs(each.unchecked(self._stepped(rows, step)).imag / step)
                for step in (self._step, _COMPLEX_STEP * self._step)
            )
            if (steep := (short > 1.001 * long) & ~found).any():
                warn(
                    f"The slope of {each.text} is infinite at {x} = {rows.numbers[x][steep][0]:g}, "
                    f"in {steep.sum():,} of {len(rows):,} rows, and is given as NaN. Keep to other "
                    f"values with new= or conditions=, or compare two, as in contrasts({x!r}, "
                    f"conditions={{{x!r}: [low, high]}})."
                )
                found |= steep
        return found

    def at(self, rows: Rows, response: Response, eta: Etas | None = None) -> Array:
        """Given the estimand's whole `eta`, only the terms that read x are evaluated."""
        rows = self._stepped(rows, self._step)
        if eta:
            eta = {name: eta[name] + 1j * x.imag for name, x in self._moving.eta(rows).items()}
        return self._estimand.slope(rows, response, self._step, eta)


def blanked(draws: Draws, points: Array) -> Draws:
    """With NaN at these points."""

    def pieces() -> Iterator[Array]:
        for span, piece in draws.spans():
            piece[:, points[span]] = np.nan
            yield piece

    return Draws(draws.points, pieces)


def slopes(question: Question, x: str, by: By) -> Effects:
    question.refuse_noise("slope")
    x, others = question.covariates.name("x", x), question.columns("by", by)
    scenario = Scenario(question, [x], others)
    scenario.require(x)
    rows, response, estimand = scenario.grid.rows, scenario.response, scenario.estimand
    if x not in rows.numbers:
        raise Error(f"{x} is a factor here, and has no slope. Use contrasts({x!r}).")
    slope = Derivative(question, estimand, x, rows)
    draws = estimand.draws_of(
        len(rows), lambda span, _: slope.at(rows.take(span), response.take(span)), 2
    )
    seen = scenario.observed("these are slopes")
    panel = scenario.panel(":".join([x, *others]), blanked(draws, slope.steep), seen)
    quantity = f"Change in {panel.quantity} per {slope.unit}"
    panel = replace(panel, quantity=quantity, null=0.0, intervals="intervals")
    return Effects([with_classes(panel, scenario.kind)])
