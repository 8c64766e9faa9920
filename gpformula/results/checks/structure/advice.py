"""What to say of structure in the residuals, and what to add to the formula."""

from dataclasses import replace

from gpformula.columns import TimeColumn
from gpformula.design import Design, KernelBlock
from gpformula.design.inputs.groupings import Grouping
from gpformula.formula import show, tree
from gpformula.kernels import Multiplier, Periodic, Sphere, Truncated
from gpformula.results.checks.structure.finding import Finding, View

# Periods that are tried before round numbers: in days, and for plain numbers.
_CALENDAR = (1.0, 7.0, 365.25, 1 / 24, 0.5, 365.25 / 12, 365.25 / 4, 365.25 / 2)
_DAYS_AS_NUMBERS = (365.25,)


def _is_time(design: Design, key: str) -> bool:
    return isinstance(design.schema.numbers.get(key.strip("`")), TimeColumn)


def tidy_period(design: Design, key: str, cycle: Finding) -> Finding:
    """With the plainest period that its tolerance allows."""
    if (period := cycle.period) is None:
        return cycle
    usual = _CALENDAR if _is_time(design, key) else _DAYS_AS_NUMBERS
    options = (*usual, *(float(f"{period:.{digits}g}") for digits in range(1, 18)))
    return replace(cycle, period=next(p for p in options if abs(p / period - 1) <= cycle.tolerance))


def _by(design: Design, view: View) -> str:
    factors = [kernel.key for kernel in view.multipliers if isinstance(kernel, Multiplier)]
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
    for site, kernel in design.sites.items():
        block = design.block_at(site)
        if not isinstance(kernel, Periodic) or block.predictor != view.predictor or view.levels:
            continue
        # A cycle that changes slowly leaves one that is a turn or two longer or shorter in all.
        if kernel.inputs == (key,) and abs(period / kernel.period - 1) * finding.repeats < 2:
            cure = f"let it change, as in gp({key}):{term}" if kernel.auto_k else "leave out its k"
            return f"a cycle of {length} remains beside {block.name}: {cure}"
    return f"a cycle of {length} remains: add {term}"


def _other_cure(design: Design, block: KernelBlock, view: View, finding: Finding) -> str:
    inputs, by = ", ".join(view.inputs), _by(design, view)
    kernels = [kernel for kernel in block.inner if isinstance(kernel, Truncated)]
    sphere = any(isinstance(k, Sphere) and k.inputs == view.inputs for k in kernels)
    if all(isinstance(kernel, Periodic) for kernel in kernels):
        return f"a change along {inputs} remains that is not its cycle: add gp({inputs}{by})"
    if not all(kernel.auto_k for kernel in kernels):
        return f"detail along {inputs} remains: leave out the term's k, or add a rougher term"
    if finding.tied:
        return (
            f"rows with the same {inputs} are alike: drop them if they are copies, or else add a "
            "varying intercept, as in (1 | site), for what they share"
        )
    domain = ', domain="sphere"' * sphere
    return (
        f'detail along {inputs} remains: add gp({inputs}{by}, cov="matern32"{domain}, '
        'name="detail"), with a prior on its lscale if you know how fine the detail is'
    )


def advice(design: Design, block: KernelBlock, view: View, finding: Finding) -> str:
    if finding.period:
        cure = _cycle_cure(design, view, finding)
    else:
        cure = _other_cure(design, block, view, finding)
    main = view.predictor in design.likelihood.main_predictors
    where = "" if main else f" (in the formula of {view.predictor})"
    return (
        f"{block.name} leaves structure in the residuals ({finding.share:.0%} of their variance); "
        f"{cure}{where}."
    )
