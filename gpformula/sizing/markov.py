"""Whether a product in space and time takes the state-space form unasked."""

from gpformula.columns import Source
from gpformula.design import Design, KernelPosition, cost
from gpformula.design.fields.forms import MOST_EXACT, MOST_LATENT_EXACT, can_collapse
from gpformula.design.terms.markov import markov_obstacle, markov_order, with_markov
from gpformula.gaussian.solvers.choice import choose_layout
from gpformula.sizing.budget import expense, for_prior
from gpformula.sizing.expense import may_change_form
from gpformula.sizing.terms import Sizing

# The forms are costed on this share of the survey's basis in space: on a map, 10 by 10 waves.
_EFFORT = 1 / 3
# About how many evaluations a fit takes.
_EVALUATIONS = 5_000


def _saving(design: Design, source: Source, time: KernelPosition) -> float:
    """The nominal seconds of a fit that the form along this kernel saves, if it may.

    Its rivals are a basis in time, and the exact GP.
    """
    if not markov_order(design.sized_kernels[time]) or markov_obstacle(design, source, *time):
        return 0.0
    own = (s for s in design.sized_kernels if s.block == time.block or design.block_at(s).linked)
    in_space = {site: design.sized_kernels[site].survey(_EFFORT) for site in own}
    basis, rows = design.resized(in_space | {time: for_prior(design, time, 0.0, 1.0)}), source.n
    if expense(markov := with_markov(basis, source, *time), rows) > 1:
        return 0.0
    on_basis, in_state_space = (choose_layout(each, rows).seconds for each in (basis, markov))
    exact = cost.field_fit(rows, None, 0, latent=not can_collapse(design, time.block))
    return min(_EVALUATIONS * on_basis, exact) - _EVALUATIONS * in_state_space


def with_cheaper_markov(design: Design, source: Source) -> Design:
    """A `gp()` that is alone in its term is left on its basis, which suits a long series better."""
    for at in range(len(design.blocks)):
        sites = [site for site in design.sized_kernels if site.block == at]
        if len(sites) > 1 and may_change_form(design, at, source):
            saving, time = max((_saving(design, source, site), site) for site in sites)
            design = with_markov(design, source, *time) if saving > 0 else design
    return design


def field_would_do_better(sizing: Sizing) -> bool:
    """Whether the basis in space fails at the size limit, on rows few enough for the exact GP."""
    design, training = sizing.pilot.design, sizing.pilot.training
    moves = (x.reference.unsettled for s, x in sizing.terms.items() if design.block_at(s).linked)
    most = MOST_EXACT if training.exact else MOST_LATENT_EXACT
    return training.rows <= most and any(each and each.harmful for each in moves)
