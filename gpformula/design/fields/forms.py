"""Putting a term in the exact or the nearest-neighbour form, and what stands in the way."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gpformula.columns import Rows, Source
from gpformula.design.blocks.markov import MarkovBlock
from gpformula.design.blocks.residual import ResidualBlock
from gpformula.design.blocks.sparse import SparseBlock
from gpformula.design.design import Design
from gpformula.design.fields.block import FieldBlock, term_of
from gpformula.design.fields.kinds import CollapsedField, field_of, with_neighbours
from gpformula.errors import DataError
from gpformula.kernels import Truncated, Values

#: The most sites of the exact form. One factorisation then takes about a second, and a fit needs
#: some hundreds of them; with the field latent it needs some thousands.
MOST_EXACT, MOST_LATENT_EXACT = 5_000, 1_500
#: The most sites of a latent nearest-neighbour field, which has a draw at each.
MOST_LATENT = 30_000
#: The neighbours with which a pilot starts, unless the user gave their number.
FIRST_NEIGHBOURS = 10
# The most numbers that are held for the other terms' columns at the sites, and for the sets' pairs.
_MOST_COLUMN_ENTRIES, _MOST_PAIRS = 1e8, 3e8


def fields_of(design: Design) -> dict[int, FieldBlock]:
    return {at: block for at, block in enumerate(design.blocks) if isinstance(block, FieldBlock)}


def gp_factors(design: Design, at: int) -> list[Truncated]:
    term = term_of(design.blocks[at])
    return [kernel for kernel in term.inner if isinstance(kernel, Truncated)] if term else []


def can_collapse(design: Design, at: int) -> bool:
    """Whether the term could be integrated out together with the noise, as only one can."""
    rivals = CollapsedField | MarkovBlock | ResidualBlock | SparseBlock
    others = (block for place, block in enumerate(design.blocks) if place != at)
    return design.likelihood.collapsible and not any(isinstance(each, rivals) for each in others)


def _series_of(design: Design) -> ResidualBlock | None:
    return next((block for block in design.blocks if isinstance(block, ResidualBlock)), None)


def _mixes_sites(design: Design, field: FieldBlock, rows: Rows) -> bool:
    """Whether whitening the residuals joins rows of different sites, which spoils sparsity."""
    if (series := _series_of(design)) is None:
        return False
    whitening, site = (
        series.whitening(design.features(rows, series.keys)),
        field.sites(design.features(rows, field.keys)),
    )
    return bool((site[whitening.indices] != site.repeat(np.diff(whitening.indptr))).any())


def with_field(
    design: Design,
    source: Source,
    at: int,
    neighbours: int | None,
    values: Values | None = None,
    latent: bool = False,
) -> Design:
    """The term `at` as a field, whose neighbours are nearest at the length-scales in `values`."""
    term = term_of(design.blocks[at])
    assert term is not None
    own = term.by_copy(design.space.values(design.space.start()) if values is None else values)
    names = (name for kernel in gp_factors(design, at) for name in kernel.parameters)
    metric = {name: float(np.median(own[name])) for name in names}
    features = design.features(source.rows, term.keys)
    field = field_of(term, features, metric, neighbours, latent or not can_collapse(design, at))
    if neighbours and _mixes_sites(design, field, source.rows):
        field = with_neighbours(field, None)
    return design.with_block(at, field)


def on_rows(design: Design, rows: Rows) -> Design:
    """For a fit to some of the rows. A latent field keeps its sites, with or without data."""
    for at, field in fields_of(design).items():
        if not field.latent:
            design = design.with_block(at, field.on(design.features(rows, field.keys)))
    return design


def obstacle(design: Design, at: int) -> str | None:
    """Why this field cannot be fitted, with the way round it."""
    field = fields_of(design)[at]
    most = MOST_LATENT_EXACT if field.latent else MOST_EXACT
    markov = [block.name for block in design.blocks if isinstance(block, MarkovBlock)]
    if markov and (field.neighbours or field.count > most):
        return (
            f'{markov[0]} has approx="markov", which cannot be fitted beside approx="nngp", nor '
            f"beside an exact term of over {most:,} distinct inputs. Leave out approx and "
            f"neighbours in {field.name}."
        )
    if field.neighbours is None and field.count > most and (series := _series_of(design)):
        return (
            f"{field.name} has {field.count:,} distinct inputs, and beside {series.name} the limit "
            f'for the exact form is {most:,}. For approx="nngp", each series must stay within one '
            'of them. Otherwise use approx="hsgp".'
        )
    if field.neighbours is None and field.count > most:
        return (
            f'{field.name} has {field.count:,} distinct inputs; the limit for approx="exact" is '
            f'{most:,} in this model. Use approx="nngp", or leave approx out.'
        )
    if field.neighbours and field.latent and field.count > MOST_LATENT:
        return (
            f"{field.name} has {field.count:,} distinct inputs; the limit is {MOST_LATENT:,} in "
            "this model, where the field is sampled and not integrated out. Round the inputs so "
            'that close rows share one, or use approx="hsgp" for its large-scale part.'
        )
    if field.neighbours and field.latent and any(not f.latent for f in fields_of(design).values()):
        return f'{field.name} is the second large field. Give approx="nngp" in both terms.'
    if field.neighbours and field.count * min(field.neighbours, field.count) ** 2 > 2 * _MOST_PAIRS:
        enough = int(np.sqrt(2 * _MOST_PAIRS / field.count))
        return (
            f"{field.name} has {field.count:,} distinct inputs, too many for "
            f"{field.neighbours} neighbours each. Use neighbours={enough} or fewer."
        )
    if not field.latent and field.count * design.size > _MOST_COLUMN_ENTRIES:
        largest = max(design.blocks, key=lambda block: block.size)
        return (
            f"The {field.count:,} distinct inputs of {field.name} are too many beside the "
            f'{largest.size:,} weights of {largest.name}. Simplify that, or use approx="hsgp".'
        )
    return None


def with_asked_forms(design: Design, source: Source, asked: Mapping[int, int | None]) -> Design:
    """`asked` has the neighbours of each term: None if it is exact, and 0 to have them chosen."""
    # The first is integrated out, which suits nearest neighbours best; two share a sparse solver.
    several = sum(each is not None for each in asked.values()) > 1
    for at in sorted(asked, key=lambda at: asked[at] is None):
        if not source.in_memory:
            raise DataError(
                f"{design.blocks[at].name} needs every row at once, and a Dask DataFrame is read "
                'in parts. Pass data.compute(), or use approx="hsgp".'
            )
        neighbours = FIRST_NEIGHBOURS if asked[at] == 0 else asked[at]
        design = with_field(design, source, at, neighbours, latent=several)
        if asked[at]:
            design = design.with_block(at, replace(fields_of(design)[at], auto_neighbours=False))
        if problem := obstacle(design, at):
            raise DataError(problem)
    return design
