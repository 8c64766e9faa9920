"""The models that are calibrated, and the ways in which they are fitted."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from benchmarks.calibration import hazards, patches, responses, shrinkage, splines, terms


@dataclass(frozen=True)
class Scenario:
    """The predictor is `linear` plus `others`. `force` and `error` are from `patches`."""

    respond: Callable
    others: tuple[Callable, ...] = (terms.curve,)
    linear: Callable = terms.linear
    method: str = "alternating"
    force: Callable | None = None
    error: Callable | None = None


_GAUSSIAN, _POISSON = Scenario(responses.gaussian), Scenario(responses.poisson)
_LEVELS = (terms.curve, terms.level_curves)
_EXACT, _NNGP = ', approx="exact"', ', approx="nngp"'
_NUTS, _AUTO = partial(Scenario, method="nuts"), partial(Scenario, method="auto")

_SAMPLER = {
    "gaussian": _GAUSSIAN,
    "gaussian-sweeps": replace(_GAUSSIAN, force=patches.sweeps),
    "by-level": Scenario(responses.gaussian, _LEVELS),
    "poisson": _POISSON,
    "negbinomial-sweeps": Scenario(responses.negbinomial, force=patches.sweeps),
    "sigma-formula": Scenario(responses.changing_noise),
    "binary-groups": Scenario(responses.bernoulli, (terms.intercepts,)),
    "student-levels": Scenario(responses.gaussian, (terms.student_intercepts,)),
    "other-priors": Scenario(responses.negbinomial, (), terms.other_priors),
}
_KERNELS = {
    "matern": _AUTO(responses.gaussian, (partial(terms.matern, nu=1.5),)),
    "periodic": _AUTO(responses.gaussian, (terms.periodic,)),
    "sphere": _AUTO(responses.gaussian, (terms.sphere,)),
    "product": _AUTO(responses.gaussian, (terms.product,)),
    "onset": _AUTO(responses.gaussian, (terms.onset,)),
    "warp": _AUTO(responses.gaussian, (terms.warped,)),
    "warp-poisson": _AUTO(responses.poisson, (terms.warped,)),
    "two-inputs": _AUTO(responses.gaussian, (terms.surface,)),
}
_FORMS = {
    "exact": _AUTO(responses.gaussian, (partial(terms.matern, nu=0.5, options=_EXACT),)),
    "exact-poisson": _AUTO(responses.poisson, (partial(terms.surface, options=_EXACT),)),
    "nngp": _AUTO(responses.gaussian, (partial(terms.matern, nu=1.5, options=_NNGP),)),
    "nngp-poisson": _AUTO(responses.poisson, (partial(terms.matern, nu=0.5, options=_NNGP),)),
    "markov": _AUTO(responses.gaussian, (partial(terms.space_time, nu=1.5),)),
    "markov-poisson": _AUTO(responses.poisson, (partial(terms.space_time, nu=0.5),)),
    "nngp-interpolated": Scenario(
        responses.gamma, (partial(terms.matern, nu=0.5, options=_NNGP),), force=patches.interpolant
    ),
}
_TERMS = {
    "correlated-slopes": _AUTO(responses.gaussian, (terms.correlated_slopes,)),
    "s-and-mo": _AUTO(responses.gaussian, (splines.smooth, terms.monotonic)),
    "monotone": _NUTS(responses.gaussian, (terms.monotone,)),
    "monotone-poisson": _NUTS(responses.poisson, (terms.monotone,)),
    "nonlinear": Scenario(responses.gaussian, (), terms.saturation),
    "nonlinear-poisson": _NUTS(responses.poisson, (), terms.saturation),
    "t2": _AUTO(responses.gaussian, (splines.tensor,)),
    "ar": _AUTO(responses.serial_noise, ()),
    "ar-poisson": _AUTO(responses.poisson, (terms.latent_series,)),
    "car": _AUTO(responses.gaussian, (partial(terms.areas, kind="escar"),)),
    "bym2-poisson": _AUTO(responses.poisson, (partial(terms.areas, kind="bym2"),)),
}
_SHRINKAGE = {
    "horseshoe-wide": Scenario(shrinkage.gaussian, (), partial(shrinkage.horseshoe, columns=150)),
    "horseshoe-poisson": Scenario(responses.poisson, (terms.intercepts,), shrinkage.log_horseshoe),
    "r2d2-wide": Scenario(shrinkage.gaussian, (), partial(shrinkage.r2d2, columns=150)),
    "r2d2-binary": Scenario(responses.bernoulli, (), partial(shrinkage.r2d2, noise=False)),
}
_FAMILIES = {
    "hurdle-poisson": _AUTO(responses.hurdle_poisson, ()),
    "hurdle-negbinomial": _AUTO(responses.hurdle_negbinomial, ()),
    "hurdle-gamma": _AUTO(responses.hurdle_gamma, ()),
    "hurdle-lognormal": _AUTO(responses.hurdle_lognormal, ()),
    "zero-one-inflated-beta": _AUTO(responses.zero_one_inflated_beta, ()),
    "ordered-beta": _AUTO(responses.ordered_beta, ()),
    "tweedie": _AUTO(responses.tweedie, ()),
    "asym-laplace": _AUTO(responses.asym_laplace, ()),
    "skew-normal": _AUTO(responses.skew_normal, ()),
    "sinh-arcsinh": _AUTO(responses.sinh_arcsinh, ()),
    "box-cox-normal": _AUTO(responses.box_cox_normal, ()),
    "box-cox-t": _AUTO(responses.box_cox_t, ()),
    "truncated": _AUTO(responses.truncated, ()),
    "censored": _AUTO(responses.censored, ()),
    "delayed-entry": _AUTO(hazards.weibull, ()),
    "cox-strata-frailty": _AUTO(hazards.cox, (terms.intercepts,)),
    "cox-over-time": _AUTO(hazards.cox_over_time, ()),
}
_OTHER_SAMPLERS = {
    "laplace-gaussian": replace(_GAUSSIAN, method="laplace"),
    "laplace-poisson": replace(_POISSON, method="laplace"),
    "nuts-gaussian": _NUTS(responses.gaussian),
    "nuts-by-level": _NUTS(responses.gaussian, _LEVELS),
    "nuts-poisson": _NUTS(responses.poisson),
    "nuts-negbinomial": _NUTS(responses.negbinomial),
    "nuts-binomial-levels": _NUTS(responses.binomial, _LEVELS),
    "nuts-sigma-formula": _NUTS(responses.changing_noise),
    "nuts-latent-gamma": _NUTS(responses.gamma, force=patches.latent_program),
}
_PLANTED_ERRORS = {
    "no-proposal-density": replace(_GAUSSIAN, error=patches.no_proposal_density),
    "no-jacobian": replace(_GAUSSIAN, error=patches.no_jacobian),
    "nuts-no-jacobian": _NUTS(
        responses.poisson, error=partial(patches.edited_program, " + sum(log(diagonal(L)))", "")
    ),
    "nuts-doubled-variance": _NUTS(
        responses.gaussian,
        error=partial(patches.edited_program, "square(sdgp_2)", "2 * square(sdgp_2)"),
    ),
}
SCENARIOS = _SAMPLER | _KERNELS | _FORMS | _TERMS | _FAMILIES | _OTHER_SAMPLERS | _PLANTED_ERRORS
SCENARIOS |= _SHRINKAGE
