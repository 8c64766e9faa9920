"""Copied rows and tied responses, which a model takes for a lack of noise."""

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.columns import Rows, Source
from gpformula.design.blocks.base import Block
from gpformula.design.design import Design
from gpformula.errors import DataError, warn

# Fewer repeats than this, in number or as a share of the distinct rows, may well be chance.
_LEAST_REPEATS = 5
_LEAST_SHARE = 0.2
# A response is finely recorded if its usual gap is this many times its smallest. Rounded values
# then fill at most an eighth of their grid, and few of them meet by chance.
_FINE = 5
# Copies are also told by their inputs: of the inputs that repeat, this share repeats y too.
_NEARLY_ALL = 0.95
# Noise below this share of the response's sd has collapsed, if there are repeats to explain it.
_COLLAPSED = 1e-3


def _codes(columns: list[Array], count: int) -> Array:
    """A code for each distinct combination of values."""
    codes = np.zeros(count, np.intp)
    for column in columns:
        own, values = pd.factorize(column)
        codes = pd.factorize(codes * len(values) + own)[0]
    return codes


def _inputs_fix_the_response(design: Design, rows: Rows, y: Array) -> bool:
    """Whether rows with the same inputs nearly always agree. Zeros may well do so by chance."""
    inputs = _codes(list(design.outcome.inputs(rows).values()), len(y))
    groups = pd.Series(y).groupby(inputs).agg(["size", "min", "max"])
    groups = groups[(groups["size"] > 1) & ((groups["min"] != 0) | (groups["max"] != 0))]
    return len(groups) >= _LEAST_REPEATS and (groups["min"] == groups["max"]).mean() >= _NEARLY_ALL


def _copies(design: Design, rows: Rows) -> str | None:
    """What to say and do if more rows are equal in every column than rounding explains."""
    y = design.outcome.evaluate(rows).values
    values = np.unique(y)
    if len(values) > len(y) - _LEAST_REPEATS or len(values) < _LEAST_REPEATS:
        return None
    columns = rows.codes | rows.numbers
    codes = _codes(list(columns.values()), len(y))
    sizes = np.bincount(codes)
    # By value, so that a limit of detection which many rows share counts once.
    repeated = len(np.unique(y[sizes[codes] > 1]))
    if repeated < max(_LEAST_REPEATS, _LEAST_SHARE * len(values)):
        return None
    copies, gaps = len(y) - len(sizes), np.diff(values)
    gaps = gaps[gaps > 1e-9 * gaps.max()]
    fine = design.likelihood.kind == "continuous" and np.median(gaps) > _FINE * gaps.min()
    if not (fine or _inputs_fix_the_response(design, rows, y)):
        return None
    return (
        f"Of {len(y):,} rows, {copies:,} are copies of another in every column that the model "
        "reads, as after a join on a key that repeats. Each counts as a new observation, so the "
        "intervals are too narrow and the noise can vanish. Remove the duplicates: "
        f"data.drop_duplicates({list(columns)})."
    )


def _one_per_level(design: Design, rows: Rows) -> str | None:
    """What to say and do if the response repeats within the levels of a factor."""
    y = design.outcome.evaluate(rows).values
    for name in design.outcome.inputs(rows).keys() & rows.codes.keys():
        levels = len(np.unique(rows.codes[name]))
        if (
            _LEAST_REPEATS <= levels < len(y)
            and _codes([rows.codes[name], y], len(y)).max() < levels
        ):
            return (
                f"{design.outcome.text} is tied: it repeats one value in all the rows of each "
                f"level of {name!r}. Keep one row each, with data.drop_duplicates({name!r}), and "
                f"leave {name!r} out of the formula."
            )
    return None


def _commonest(design: Design, rows: Rows) -> tuple[float, float]:
    """The commonest response that is not censored, and its share of the rows' weight."""
    response = design.outcome.evaluate(rows)
    y, weights = response.per_trial()
    codes, values = pd.factorize(y)
    totals = np.bincount(
        codes, weights if response.cens is None else weights * (response.cens == 0)
    )
    return float(values[totals.argmax()]), float(totals.max() / weights.sum())


def _ties(design: Design, rows: Rows) -> str:
    """What to say and do where a robust family fits most of the responses exactly."""
    value, share = _commonest(design, rows)
    return (
        f"{design.outcome.text} has many tied values ({share:.0%} of the rows equal {value:.12g}"
        f"). The {design.likelihood.family.name} family fits the ties exactly and takes the rest "
        'for outliers, so sigma collapses to 0. Use family="gaussian", or drop the tied rows if '
        "their value only stands for a missing one."
    )


def _is_noise_free_to_vanish(design: Design) -> bool:
    """Whether the response has noise that neither se() nor a prior of the user's holds up."""
    likelihood = design.likelihood
    own = tuple(each.name for each in likelihood.family.auxiliary)
    held = any(row.from_user and row.label.partition("_")[0] in own for row in design.priors)
    return likelihood.kind == "continuous" and "se" not in likelihood.additions and not held


def explain_collapse(design: Design, source: Source, noise: float) -> str | None:
    """The repeats that have made the noise this small, in internal units, if any have."""
    collapsed = noise < _COLLAPSED and _is_noise_free_to_vanish(design)
    return (
        explain_repeats(design, source) or heavy_weights(design, source.rows) if collapsed else None
    )


def explain_repeats(design: Design, source: Source) -> str | None:
    """The repeats that could make the noise vanish, and their cure; None if there are none."""
    rows = source.rows
    if found := _copies(design, rows) or _one_per_level(design, rows):
        return found
    tied = np.mean(pd.Series(design.outcome.evaluate(rows).values).duplicated(keep=False)) > 0.5
    return _ties(design, rows) if tied and design.likelihood.family._robust else None


def _has_lscale(block: Block) -> bool:
    return any(name.startswith("lscale") for name in block.hyperparameters)


def heavy_weights(design: Design, rows: Rows, certain: bool = False) -> str | None:
    """What to say and do if rows count more than once, beside a term that can pass through them.

    That is `certain` of a term with a value of its own for every row, and no length-scale.
    """
    if "weights" not in design.outcome.parts or not _is_noise_free_to_vanish(design):
        return None
    weights = design.outcome.evaluate(rows).weights
    if weights is None or weights.sum() < len(weights) + 0.5:
        return None
    main = [block for block in design.blocks if block.predictor == design.predictors[0].name]
    # The search for a basis tries wider ones, and so does the check of a given one.
    flexible = [
        b
        for b in main
        if b.hyperparameters and (not certain if _has_lscale(b) else b.size >= len(rows))
    ]
    if not flexible:
        return None
    return (
        f"The weights count rows more than once, and {flexible[0].name} can pass through every "
        "row, so it takes the noise for signal and sigma collapses. Scale the weights to a mean "
        f"of 1, dividing them by {weights.mean():.4g}; or, for rows that are averages, give their "
        "standard errors in se()."
    )


def check_repeats(design: Design, source: Source) -> None:
    """Warn of copied rows, and refuse ties under which sigma cannot but collapse."""
    likelihood, rows = design.likelihood, source.rows
    # Classes, and successes out of a few trials, often agree wherever their inputs do.
    counts = likelihood.kind == "count" and "trials" not in likelihood.additions
    if (counts or likelihood.kind == "continuous") and (copies := _copies(design, rows)):
        warn(copies)
    if cause := heavy_weights(design, rows, certain=True):
        raise DataError(cause)
    if not (likelihood.family._robust and _is_noise_free_to_vanish(design)):
        return
    # With more than half of the rows fitted exactly, the likelihood at nu = 1 grows without bound
    # as sigma shrinks.
    offset = any(predictor.offsets for predictor in design.predictors)
    if not offset and _commonest(design, rows)[1] > 0.5 + 1 / len(rows):
        raise DataError(_ties(design, rows))
