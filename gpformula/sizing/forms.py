"""The choice of form: a basis wherever it holds cheaply, else the exact GP or nearest neighbours.

A term leaves its basis for one of three reasons: the basis that its length-scales ask for would
cost more than a field; the size limit held the basis back; or the residuals of neighbouring inputs
are still correlated, and a field explains the data better.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gpformula.columns import Source
from gpformula.design import Design, KernelPosition
from gpformula.design.fields import with_neighbours
from gpformula.design.fields.forms import (
    FIRST_NEIGHBOURS,
    fields_of,
    obstacle,
    with_field,
)
from gpformula.gaussian.expansion.rowwise import Rowwise
from gpformula.gaussian.training import Training
from gpformula.kernels import Truncated
from gpformula.pilot.pilot import Pilot, run_pilot
from gpformula.sizing.budget import affordable, for_prior
from gpformula.sizing.expense import (
    FEW_LATENT_SITES,
    FEW_SITES,
    BasisTooCostly,
    field_is_cheaper,
    may_change_form,
    outgrows_bases,
)
from gpformula.sizing.fields import finds_finer, first_pilot, settle_neighbours, shortest_lscales
from gpformula.sizing.leftovers import leaves_detail
from gpformula.sizing.markov import field_would_do_better, with_cheaper_markov
from gpformula.sizing.reference import SURVEY_BUDGET
from gpformula.sizing.terms import Sizing, size_terms

# A latent exact field is a dense basis to its rows. With more rows × sites than this, forming its
# X'WX again and again would take longer than the rest of the fit, so the term keeps its basis.
_MOST_LATENT_ENTRIES = 1e7
# With more sites than this, an exact field's pilot first runs on nearest neighbours.
_WORTH_A_SKETCH = 300
# A field replaces a basis that passed its own test only if it gains this much log density.
_LEAST_GAIN = 3.0


@dataclass(frozen=True, eq=False)
class Forms:
    """`asked` is the design with each term in its form, and `pilot` has the bases that it needs."""

    asked: Design
    pilot: Pilot
    sizing: Sizing | None


def _log_posterior(pilot: Pilot) -> float:
    """At the best mode; by Laplace's approximation for a likelihood that is not Gaussian."""
    if pilot.working is None:
        return pilot.modes[0].density
    rowwise = Rowwise(pilot.marginal.design, pilot.training.observations)
    eta = rowwise.eta(pilot.marginal.conditional(pilot.values).mean)
    true = rowwise.observations.log_likelihood(eta, pilot.values)
    return pilot.modes[0].density + float(true - pilot.working.log_likelihood(eta))


def _with_bases(design: Design, at: int | None = None) -> Design:
    """This term, or every term that has a basis, keeps it from now on."""
    own = {
        site: kernel for site, kernel in design.sized_kernels.items() if at in (site.block, None)
    }
    return design.resized({site: replace(kernel, auto_form=False) for site, kernel in own.items()})


def _on_small_bases(design: Design, rows: int) -> Design:
    tokens = {
        s: replace(k, auto_k=True).resized([2] * len(k.k)) for s, k in design.sized_kernels.items()
    }
    budget = SURVEY_BUDGET * len(tokens)
    return affordable(
        design.resized(tokens), rows, budget, lambda s, e: for_prior(design, s, 0.5, e)
    )[0]


class _Choice:
    def __init__(self, design: Design, source: Source) -> None:
        self.design, self._source = design, source
        self._given = set(fields_of(design))
        # The exact fields for which nearest neighbours stand in until the bases are sized.
        self._sketched: set[int] = set()
        #: The pilot that placed the fields.
        self.start: Pilot | None = None
        if self._given:
            for at, field in fields_of(design).items():
                if field.neighbours is None and (sketch := self._sketch(self.design, at)):
                    self.design = sketch
                    self._sketched.add(at)
            training = Training(self.design, source)
            self.start = first_pilot(_on_small_bases(self.design, training.rows), training)

    def _field(self, design: Design, at: int, neighbours: int | None) -> Design | None:
        """Its neighbours are at first the nearest in units of the inputs' own spacing."""
        names = [n for n in design.blocks[at].hyperparameters if n.startswith("lscale")]
        values = design.space.values(design.space.start())
        values |= {name: np.array(x) for name, x in shortest_lscales(design, names).items()}
        changed = with_field(design, self._source, at, neighbours, values)
        return None if obstacle(changed, at) else changed

    def _sketch(self, design: Design, at: int) -> Design | None:
        field = fields_of(design)[at]
        if field.latent or field.count <= _WORTH_A_SKETCH:
            return None
        return self._field(design, at, 2 * FIRST_NEIGHBOURS)

    def _candidate(self, at: int) -> tuple[Design | None, bool]:
        """The design with this term as a field, if it can be; and whether that is a sketch."""
        exact = with_field(self.design, self._source, at, None)
        field = fields_of(exact)[at]
        if field.count > (FEW_LATENT_SITES if field.latent else FEW_SITES):
            return self._field(self.design, at, FIRST_NEIGHBOURS), False
        rows = Training(exact, self._source).rows
        if obstacle(exact, at) or rows * field.width > _MOST_LATENT_ENTRIES:
            return None, False
        sketch = self._sketch(exact, at)
        return sketch or exact, sketch is not None

    def try_field(self, at: int, rival: Pilot | None, unsettled: bool) -> bool:
        """Whether the term has become a field. `rival` is a pilot with its basis, if there is one.

        Without one, the basis was too costly for length-scales that the field may yet disprove.
        """
        basis, (design, sketched) = self.design, self._candidate(at)
        self.design = _with_bases(basis, at)
        if design is None:
            return False
        training = Training(design, self._source)
        sized = _on_small_bases(design, training.rows)
        if rival:
            sized = design.resized(
                {site: rival.design.sized_kernels[site] for site in design.sized_kernels}
            )
            # A latent field's pilot is too costly to run on a mere suspicion.
            latent = fields_of(design)[at].latent
            if latent and not unsettled and not finds_finer(rival, sized, training, at):
                return False
        pilot = first_pilot(sized, training)
        if rival is None:
            wanted = basis.resized(
                {
                    site: self._reference(basis, site, pilot)
                    for site in basis.sized_kernels
                    if site.block == at
                }
            )
            if not (field_is_cheaper(wanted, at, training) or outgrows_bases(pilot)):
                return False
        elif not unsettled and _log_posterior(pilot) < _log_posterior(rival) + _LEAST_GAIN:
            return False
        self.design, self.start = design, pilot
        self._sketched |= {at} if sketched else set()
        return True

    @staticmethod
    def _reference(design: Design, site: KernelPosition, pilot: Pilot) -> Truncated:
        factor, mode = design.factor_at(site), pilot.modes[0]
        sd = np.sqrt(mode.covariance.diagonal())
        ends = design.space.values(mode.point + np.outer([-1.28, 1.28], np.minimum(sd, 1)))
        found = [[ends[name] for name in factor.lscales(d)] for d in range(len(factor.kernel.k))]
        return factor.kernel.reference(np.min(found, (1, 2)), np.max(found, (1, 2)), 1.0)

    def finish(self, pilot: Pilot) -> Pilot:
        """With each field in its final form."""
        for at, field in fields_of(pilot.design).items():
            if at in self._sketched:
                exact = pilot.design.with_block(at, with_neighbours(field, None))
                pilot = run_pilot(exact, pilot.training, pilot)
            elif field.neighbours:
                pilot = settle_neighbours(pilot, at, may_be_exact=at not in self._given)
        return pilot


def _suspect(design: Design, sizing: Sizing) -> tuple[int, bool] | None:
    """A term whose basis is in doubt, and whether the size limit held it back."""
    blocks = dict.fromkeys(site.block for site in design.sized_kernels)
    open_ = [at for at in blocks if may_change_form(design, at, sizing.pilot.source)]
    for site, term in sizing.terms.items():
        if site.block in open_ and term.reference.unsettled is not None:
            return site.block, True
    at = leaves_detail(sizing.pilot, open_)
    return None if at is None else (at, False)


def choose_forms(design: Design, source: Source, advance: Callable[[], object]) -> Forms:
    """`advance` is called twice for each kernel that is sized."""
    if (markov := with_cheaper_markov(design, source)) is not design:
        forms = _bases_or_fields(markov, source, advance)
        if not (forms.sizing and field_would_do_better(forms.sizing)):
            return forms
    return _bases_or_fields(design, source, advance)


def _bases_or_fields(design: Design, source: Source, advance: Callable[[], object]) -> Forms:
    choice, sizing = _Choice(design, source), None
    while choice.design.sized_kernels:
        if sizing is None:
            try:
                sizing = size_terms(choice.design, source, advance, choice.start)
            except BasisTooCostly as costly:
                choice.try_field(costly.block, None, True)
                continue
        if (suspect := _suspect(choice.design, sizing)) is None:
            break
        if choice.try_field(suspect[0], sizing.pilot, suspect[1]):
            sizing = None
    pilot = sizing.pilot if sizing else choice.start or run_pilot(design, Training(design, source))
    pilot, asked = choice.finish(pilot), choice.design
    for at, field in fields_of(pilot.design).items():
        asked = asked.with_block(at, field)
    asked = _with_bases(asked)
    return Forms(asked, pilot, sizing and replace(sizing, pilot=pilot))
