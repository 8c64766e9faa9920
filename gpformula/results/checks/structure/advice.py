"""What to say of structure in the residuals, and what to add to the formula."""

from dataclasses import replace

import numpy as np
from scipy.fft import dct

from gpformula.columns import TimeColumn
from gpformula.design import Design, TermBlock
from gpformula.design.fields import FieldBlock
from gpformula.design.inputs.coverage import occupied_length, usual_range
from gpformula.design.inputs.groupings import Grouping
from gpformula.design.inputs.summary import column_of, show_input
from gpformula.formula import show, tree
from gpformula.kernels import Periodic, Sphere, Truncated
from gpformula.kernels.splines import PenalisedSpline
from gpformula.results.checks.structure.finding import Finding, Residuals, View

# Periods that are tried before round numbers: in days, and for plain numbers.
_CALENDAR = (1.0, 7.0, 365.25, 1 / 24, 0.5, 365.25 / 12, 365.25 / 4, 365.25 / 2)
_DAYS_AS_NUMBERS = (365.25,)
# A range this many times what its rows occupy is no ordinary spread, such as campaigns have.
_FAR = 100
# In a range this many times as long, even a term without a basis cannot tell the inputs apart.
_PRECISION = 1e9
# A larger spline than this is slow, and its detail is better left to a term made for it.
_MOST_ADVISED_K = 120
_TIED = (
    "rows with the same {} are alike: drop them if they are copies, or else add a varying "
    "intercept, as in (1 | site), for what they share"
)


def _is_time(design: Design, key: str) -> bool:
    return isinstance(column_of(design.schema, key), TimeColumn)


def tidy_period(design: Design, key: str, cycle: Finding) -> Finding:
    """With the plainest period that its tolerance allows."""
    if (period := cycle.period) is None:
        return cycle
    usual = _CALENDAR if _is_time(design, key) else _DAYS_AS_NUMBERS
    options = (*usual, *(float(f"{period:.{digits}g}") for digits in range(1, 18)))
    return replace(cycle, period=next(p for p in options if abs(p / period - 1) <= cycle.tolerance))


def _by(design: Design, view: View) -> str:
    factors = [kernel.key for kernel in view.multipliers if kernel.scales]
    for key in view.levels:
        grouping = design.inputs[key]
        assert isinstance(grouping, Grouping)
        for name in grouping.factors:
            numeric = design.schema.factors[name].numeric
            factors.append(show(tree.AsFactor(name) if numeric else tree.Column(name)))
    return f", by={':'.join(factors)}" if factors else ""


def _cycle_cure(design: Design, view: View, finding: Finding) -> str:
    (key,), period = view.inputs, finding.period
    assert period
    term = f'gp({key}{_by(design, view)}, cov="periodic", period={period:.10g})'
    length = f"{period:.6g} in {key}"
    if _is_time(design, key):
        size, unit = (period, "day") if period >= 1 else (24 * period, "hour")
        length = f"{size:.6g} {unit}{'' if size == 1 else 's'}"
    for site, kernel in design.sized_kernels.items():
        block = design.block_at(site)
        if not isinstance(kernel, Periodic) or block.predictor != view.predictor or view.levels:
            continue
        # A cycle that changes slowly leaves one that is a turn or two longer or shorter in all.
        if kernel.inputs == (key,) and abs(period / kernel.period - 1) * finding.repeats < 2:
            cure = f"let it change, as in gp({key}):{term}" if kernel.auto_k else "leave out its k"
            return f"a cycle of {length} remains beside {block.name}: {cure}"
    return f"a cycle of {length} remains: add {term}"


def _other_cure(design: Design, block: TermBlock, view: View, finding: Finding) -> str:
    inputs, by = ", ".join(view.inputs), _by(design, view)
    kernels = [kernel for kernel in block.inner if isinstance(kernel, Truncated)]
    sphere = any(isinstance(k, Sphere) and k.inputs == view.inputs for k in kernels)
    if all(kernel.cyclic for kernel in kernels) and not block.linked:
        return f"a change along {inputs} remains that is not its cycle: add gp({inputs}{by})"
    if not all(kernel.auto_k for kernel in kernels):
        return f"detail along {inputs} remains: leave out the term's k, or add a rougher term"
    if finding.tied:
        return _TIED.format(inputs)
    domain = ', domain="sphere"' * sphere
    return (
        f'detail along {inputs} remains: add gp({inputs}{by}, cov="matern32"{domain}, '
        'name="detail"), with a prior on its lscale if you know how fine the detail is'
    )


def _far_cure(design: Design, block: TermBlock, view: View, rows: Residuals) -> str | None:
    """If an input's range is so long that the term is flat where most of the rows are."""
    field = any(isinstance(b, FieldBlock) and b.term is block for b in design.blocks)
    cycles = {key for k in block.inner if k.cyclic for key in k.keys}
    for key, x in zip(view.inputs, rows.inputs.T, strict=True):
        if key in cycles or not np.ptp(x):
            continue
        ratio, usual = np.ptp(x) / occupied_length(x), usual_range(x)
        if ratio > (
            _PRECISION
            if field
            else max(block.size if block.linked else block.width, 0 if usual else _FAR)
        ):
            low, high = show_input(design.schema, key, np.array([x.min(), x.max()]))
            return (
                f"{key} runs from {low} to {high}, {ratio:.2g} times the length that its rows "
                "fill, which flattens the term: correct or drop the far values, or transform "
                f"{key} so that they lie nearer"
            )
    return None


def _needed_size(rows: Residuals, share: float) -> int:
    """About the functions that one input's residuals need: as many cosines as stand above noise."""
    x, cells, count = rows.inputs[:, 0], 8 * _MOST_ADVISED_K, int(rows.levels.max()) + 1
    cell = np.minimum((x - x.min()) / np.ptp(x) * cells, cells - 1).astype(int)
    sums = np.bincount(rows.levels * cells + cell, rows.values, count * cells)
    power = dct(sums.reshape(count, cells)) ** 2 / 2
    power = (1 / np.bincount(rows.levels, rows.values**2)) @ power / count
    # A strong signal on uneven inputs leaks into every cosine, as the upper ones show.
    noise = max(float(power[cells // 2 :].mean()), 1 - share)
    return 1 + int(np.cumsum(power - noise * (1 + 2 / count**0.5)).argmax())


def _spline_cure(
    design: Design, spline: PenalisedSpline, view: View, finding: Finding, rows: Residuals
) -> str:
    inputs, lone = ", ".join(spline.inputs), len(spline.inputs) == 1
    cyclic = {key: high - low for key, (low, high) in spline.cycles.items()}
    factors = [f'gp({key}, cov="periodic", period={x:.10g})' for key, x in cyclic.items()]
    if plain := [key for key in spline.inputs if key not in cyclic]:
        factors.append(f"gp({', '.join(plain)})")
    other = f"{':'.join(factors)[:-1]}{_by(design, view)}), which chooses its own size"
    distinct = len(np.unique(rows.inputs[:, 0]))
    if finding.tied and distinct <= spline.size + 2:
        return _TIED.format(", ".join(view.inputs))
    if lone:
        k = max(2 * _needed_size(rows, finding.share), 2 * spline.size)
        if (k := min(10 * -(-k // 10), distinct)) <= _MOST_ADVISED_K and k > spline.size + 2:
            larger = f"its basis is too small for {inputs}: give it k={k}, or write {other}"
            cycle = finding.period and not cyclic
            return f"{_cycle_cure(design, view, finding)}. Or else {larger}" if cycle else larger
    if finding.period:
        return _cycle_cure(design, view, finding)
    if finding.tied:
        return _TIED.format(", ".join(view.inputs))
    return f"its basis is too small for {inputs}: raise k, or write {other}"


def advice(design: Design, block: TermBlock, view: View, finding: Finding, rows: Residuals) -> str:
    if far := _far_cure(design, block, view, rows):
        cure = far
    elif isinstance(spline := block.inner[0], PenalisedSpline):
        cure = _spline_cure(design, spline, view, finding, rows)
        if any(design.space.by_name[name].prior.from_user for name in block.hyperparameters):
            cure += "; or else your prior on its sds keeps it too smooth"
    elif finding.period:
        cure = _cycle_cure(design, view, finding)
    else:
        cure = _other_cure(design, block, view, finding)
    main = view.predictor in design.likelihood.main_predictors
    where = "" if main else f" (in the formula of {view.predictor})"
    return (
        f"{block.name} leaves structure in the residuals ({finding.share:.0%} of their variance); "
        f"{cure}{where}."
    )
