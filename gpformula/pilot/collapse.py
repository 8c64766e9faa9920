"""Refuse a pilot whose noise has vanished because rows or responses repeat, or weights say so."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Source
from gpformula.design import Design
from gpformula.design.repeats import explain_collapse, heavy_weights
from gpformula.errors import DataError, SamplingError
from gpformula.gaussian.expansion.observations import Working
from gpformula.gaussian.marginal import Marginal
from gpformula.gaussian.training import Training

# The share of the noise's sd that must be left when the rows count as often as their weights say.
_LEAST_NOISE_KEPT = 0.8


def refuse_collapse(
    design: Design, source: Source, values: dict[str, Array], working: Working | None
) -> None:
    """Without a sigma, the noise is read from the curvature of a typical row's likelihood."""
    if "sigma" in design.scalars:
        noise = float(values["sigma"])
    elif working and design.likelihood.kind == "continuous" and design.predictors[0].name == "mu":
        weight = np.median(design.outcome.evaluate(source.rows).per_trial()[1])
        noise = float(np.sqrt(weight) / np.median(working.root[:, 0, 0]))
    else:
        return
    if cause := explain_collapse(design, source, noise):
        raise DataError(cause)


def refuse_heavy_weights(
    training: Training, marginal: Marginal, point: Array, working: Working | None
) -> None:
    """Weights that count rows more than once let a curve through those rows pass for signal.

    With a mean weight m and a mean leverage h, the noise's variance is then (1 - h) / (1 - h / m)
    of what weights of mean 1 would give.
    """
    design, rows = marginal.design, training.source.rows
    if not (cause := heavy_weights(design, rows)):
        return
    leverage = training.mean_leverage(marginal, design.space.values(point), working)
    mean = design.outcome.evaluate(rows).per_trial()[1].mean()
    if 1 - leverage < _LEAST_NOISE_KEPT**2 * (1 - leverage / mean):
        raise DataError(cause)


@contextmanager
def blaming_repeats(design: Design, source: Source) -> Iterator[None]:
    """Name any repeats when the search for a mode fails, as it may once the noise has vanished."""
    try:
        yield
    except SamplingError as error:
        if cause := explain_collapse(design, source, 0.0):
            raise DataError(cause) from error
        raise
