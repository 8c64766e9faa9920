"""One design fitted to each of several imputed tables, and their draws pooled.

The weights of all tables must mean the same, so each term keeps one form and one basis: the
smallest that holds the basis that each table would get alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gpformula.columns import Source, naming_table, tables_of
from gpformula.design import Design
from gpformula.design.blocks.residual import ResidualBlock
from gpformula.design.blocks.sparse import SparseBlock
from gpformula.design.fields.forms import fields_of, obstacle, with_field
from gpformula.design.inputs.groupings import Grouping
from gpformula.errors import DataError
from gpformula.fitting import draw_posterior, fit_basis
from gpformula.gaussian.limits import check_size
from gpformula.gaussian.training import Training
from gpformula.pilot.pilot import run_pilot
from gpformula.progress import progress_bar
from gpformula.samplers.posterior import Posterior
from gpformula.samplers.settings import Settings
from gpformula.sizing.basis import Basis, BasisCheck, settle_basis


def _check_table(design: Design, first: Source, other: Source) -> None:
    design.outcome.checked(other.rows, design.likelihood)
    ours, theirs = design.features(first.rows), design.features(other.rows)
    for key, feature in design.inputs.items():
        if isinstance(feature, Grouping) and (theirs[key] < 0).any():
            raise feature.unseen(other.rows, "Every table needs the levels that tables[0] has.")
    for at, block in enumerate(design.blocks):
        tied = isinstance(block, ResidualBlock | SparseBlock) or at in fields_of(design)
        if tied and not all(np.array_equal(ours[key], theirs[key]) for key in block.keys):
            cure = (
                'Use approx="hsgp".' if at in fields_of(design) else "Drop the rows that lack one."
            )
            raise DataError(
                f"The inputs of {block.name} differ from those in tables[0], and it has a value at "
                f"each, so they cannot be imputed. {cure}"
            )


def for_all_tables(design: Design, source: Source) -> Design:
    """With each term held to its form, once it is known to serve every table.

    A field that is integrated out would be rebuilt from one table's rows, so it gets draws.
    """
    first, *others = tables_of(source)
    if not others:
        return design
    for at, other in enumerate(others, start=1):
        with naming_table(at):
            _check_table(design, first, other)
    for at, field in fields_of(design).items():
        design = with_field(design, first, at, field.neighbours, latent=True)
        if problem := obstacle(design, at):
            raise DataError(problem)
    return design.resized(
        {site: replace(k, auto_form=False) for site, k in design.sized_kernels.items()}
    )


def _widest(bases: Sequence[Basis]) -> Design:
    """The first table's design, with the widest boundary and highest frequency of any table."""
    design, kernels = bases[0].pilot.design, {}
    for site, kernel in design.sized_kernels.items():
        each = [basis.pilot.design.sized_kernels[site] for basis in bases]
        c = np.max([x.c for x in each], axis=0)
        k = c * np.max([x.frequency for x in each], axis=0) if kernel.auto_k else kernel.k
        kernels[site] = kernel.resized(k, c)
    check_size(design := design.resized(kernels), bases[0].pilot.training.rows)
    return design


def _on(design: Design, basis: Basis) -> Basis:
    training = Training(design, basis.pilot.source)
    return replace(basis, pilot=run_pilot(design, training, basis.pilot))


def fit_tables(
    first: Basis, design: Design, source: Source, settings: Settings
) -> tuple[Basis, Posterior, tuple[BasisCheck, ...]]:
    """As `fit_basis`. `first` is the first table's own basis for `design`."""
    bases, count = [first], len(tables := tables_of(source))
    replace(settings, chains=settings.chains * count)  # refuses too many before any work
    each = [replace(settings, seed=settings.seed + at, progress=False) for at in range(count)]
    found = []
    with progress_bar(2 * count - 1, "Fitting each table", settings.progress) as advance:
        step: Callable[[int], object] = advance or (lambda _: None)
        for at in range(1, count):
            with naming_table(at):
                bases.append(settle_basis(design, tables[at], lambda: None))
            step(1)
        common = _widest(bases)
        for at, basis in enumerate(bases):
            with naming_table(at):
                found.append(fit_basis(_on(common, basis), each[at]))
            step(1)
        bases, posteriors, checks = map(list, zip(*found, strict=True))
        if any(basis.pilot.design is not common for basis in bases):  # a posterior asked for more
            common = _widest(bases)
            for at, basis in enumerate(bases):
                with naming_table(at):
                    bases[at] = _on(common, basis)
                    posteriors[at] = draw_posterior(bases[at].pilot, each[at])
    worst = (max(site, key=lambda x: (not x.ok, x.shift)) for site in zip(*checks, strict=True))
    return bases[0], Posterior.pooled(posteriors, settings), tuple(worst)
