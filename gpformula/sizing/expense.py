"""What a whole fit would cost with a term on a basis, and with that term as a field."""

from math import prod

import numpy as np

from gpformula.arrays import distinct_rows
from gpformula.columns import Source
from gpformula.design import Design, KernelBlock, cost
from gpformula.design.fields.forms import FIRST_NEIGHBOURS, can_collapse, gp_factors
from gpformula.gaussian.solvers.choice import choose_layout
from gpformula.gaussian.training import Training
from gpformula.kernels import Truncated
from gpformula.pilot.pilot import Pilot

# About how many evaluations a fit takes: to size a basis, and to sample. X'WX is formed this often,
# and for other families thrice that.
_SIZING, _SAMPLING, _FORMING = 400, 5_000, 10
# Once trimmed and narrowed, a basis keeps about this share of its reference's rank.
_KEPT = 0.4
# A basis that takes fewer nominal seconds than this, or has a lower rank, is never given up: it
# is a function with known derivatives everywhere, and the quickest to predict from.
_CHEAP_SECONDS, _CHEAP_RANK = 2.0, 300
# The same for several inputs, if the field would be integrated out. Such a basis has a dense root
# of many functions, which every draw pays for.
_CHEAP_SURFACE = 0.3, 60
#: Up to this many sites an automatic field is exact: integrated out, and latent.
FEW_SITES, FEW_LATENT_SITES = 1_000, 250
# The directions that one axis has on the data, beyond one for each half wave across them.
_FROM_BOUNDARY = 4


class BasisTooCostly(Exception):
    """Ends the sizing of a term that would be cheaper as a field."""

    def __init__(self, block: int) -> None:
        self.block = block


def may_change_form(design: Design, at: int, source: Source) -> bool:
    return source.in_memory and all(kernel.auto_form for kernel in gp_factors(design, at))


def _field_seconds(design: Design, at: int, sites: int) -> float:
    others = sum(block.size for place, block in enumerate(design.blocks) if place != at)
    latent = not can_collapse(design, at)
    exact = sites <= (FEW_LATENT_SITES if latent else FEW_SITES)
    neighbours = FIRST_NEIGHBOURS if latent else 2 * FIRST_NEIGHBOURS
    return cost.field_fit(sites, None if exact else neighbours, others, latent)


def _rank_by_axis(block: KernelBlock) -> float:
    """With several inputs, the few directions that each axis gains from its boundary multiply."""
    ranks = (
        np.minimum(kernel.k, np.divide(kernel.k, kernel.c) + _FROM_BOUNDARY).prod()
        if isinstance(kernel, Truncated) and len(kernel.k) > 1
        else kernel.least_rank
        for kernel in block.inner
    )
    return float(prod(ranks))


def field_is_cheaper(wanted: Design, at: int, training: Training) -> bool:
    """Than the reference basis that the term `at` has in `wanted`."""
    block = wanted.blocks[at]
    assert isinstance(block, KernelBlock)
    # A wide boundary adds fewer directions on the data than functions, but it does add some.
    spanned = max(np.sqrt(block.least_rank * block.width), _rank_by_axis(block))
    surface = can_collapse(wanted, at) and sum(len(k.k) for k in gp_factors(wanted, at)) > 1
    cheap_seconds, cheap_rank = _CHEAP_SURFACE if surface else (_CHEAP_SECONDS, _CHEAP_RANK)
    if spanned < cheap_rank:
        return False
    rows = training.source.rows
    sites = len(distinct_rows(wanted.features(rows, block.keys).values(), len(rows))[1])
    if (rank := min(spanned, sites)) < cheap_rank:
        return False
    if choose_layout(wanted, training.rows).key is None:
        copies, each = 1, min(spanned * block.copies, sites)
    else:
        copies, each = block.copies, min(spanned, np.ceil(sites / block.copies))
    passes = _FORMING * (1 if training.exact else 3)
    basis = (
        _SIZING * (cost.dense_root(rank, block.width, rank) + copies * cost.dense(each))
        + _SAMPLING * copies * cost.dense(_KEPT * each)
        + passes * cost.cross_products(training.rows, block.width)
    )
    return basis > max(cheap_seconds, _field_seconds(wanted, at, sites))


def outgrows_bases(pilot: Pilot) -> bool:
    """Whether a field that is integrated out has more degrees of freedom than a cheap basis holds.

    With little noise the data resolve far finer detail than the length-scale suggests.
    """
    local = pilot.marginal.conditional(pilot.values).local
    return pilot.marginal.solver.freedom(local) > _KEPT * _CHEAP_RANK


def stop_if_costly(asked: Design, wanted: Design, at: int, training: Training) -> None:
    if may_change_form(asked, at, training.source) and field_is_cheaper(wanted, at, training):
        raise BasisTooCostly(at)
