"""The base class of every observation model."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from gpformula.arrays import Array
from gpformula.errors import DataError
from gpformula.families.links import Link
from gpformula.families.moments import Moments
from gpformula.families.parameters import Auxiliary, Parameter, ParameterValues
from gpformula.families.response import SUPPORTS, Range, Response
from gpformula.families.stan.writer import Forms, LikelihoodWriter, Part

#: A gradient by parameter, and the upper triangle of a curvature by pair. Absent pairs are 0.
Score: TypeAlias = tuple[dict[str, Array], dict[tuple[str, str], Array | float]]
#: The log density, and its gradient by parameter on the scales of a `Score`.
WithGradient: TypeAlias = tuple[Array, dict[str, Array]]


class Family:
    """An observation model. Subclass it and pass the class, or an instance, as `family`.

    A subclass sets `name` and `stan_density`, and defines `log_density` and `sample`. Its methods
    receive `p`, which has each parameter as an attribute on its natural scale (`p.mu`), and also
    its log and logit (`p.log_mu`, `p.logit_mu`), taken without a round trip through the link.
    `p.trials` is there when the family uses trials. The arrays broadcast against each other and
    against `y`, and `p.mu` has the shape of the result.

    Attributes
    ----------
    name
        The family's name in reports. Not that of a built-in family.
    links
        The links offered for `mu`. The first is the default.
    support
        What the response may hold: "real", "positive", "unit" (between 0 and 1) or "count";
        or, with point masses on the ends, "nonnegative" or "closed_unit".
    auxiliary
        The parameters other than `mu`, each a `Family.Auxiliary`.
    additions
        The response additions offered, from "weights", "trials" (then required), "cens", "trunc"
        and "se". Either of "cens" and "trunc" offers both, and needs `log_cdf`, `log_ccdf`,
        `stan_cdf` and `stan_ccdf`. "se" needs a parameter `sigma`, to which it is added in
        quadrature.
    stan_density
        A Stan expression for the log density of one row, in `y` and the names that `p` has.
    stan_cdf, stan_ccdf
        The same for `log_cdf` and `log_ccdf`.
    stan_functions
        Definitions of any functions that the expressions call.

    Examples
    --------
    >>> class Exponential(gpf.Family):
    ...     name, links, support = "my_exponential", ("log",), "positive"
    ...     stan_density = "exponential_lpdf(y | 1 / mu)"
    ...
    ...     def log_density(self, y, p):
    ...         return -p.log_mu - y / p.mu
    ...
    ...     def sample(self, rng, p):
    ...         return rng.exponential(p.mu)
    >>> gpf.Model("exp(y) ~ z", df, Exponential).priors.index.tolist()
    ['Intercept', 'z']
    """

    name: str = ""
    links: tuple[str, ...] = ("identity",)
    support: str = "real"
    auxiliary: tuple[Auxiliary, ...] = ()
    additions: tuple[str, ...] = ("weights",)
    stan_density: str | Forms = ""
    stan_cdf: str | Forms = ""
    stan_ccdf: str | Forms = ""
    stan_functions: str = ""

    Auxiliary = Auxiliary

    def log_density(self, y: Array, p: ParameterValues) -> Array:
        """The normalised log density of each `y`. NaN is read as minus infinity.

        Parameters
        ----------
        y : numpy.ndarray
            The responses.
        p : object
            The parameters, as attributes.

        Returns
        -------
        numpy.ndarray
            Of the shape of `p.mu`.
        """
        raise NotImplementedError

    def sample(self, rng: np.random.Generator, p: ParameterValues) -> Array:
        """One random response for each element of `p.mu`.

        Parameters
        ----------
        rng : numpy.random.Generator
            The only source of randomness to use.
        p : object
            The parameters, as attributes.

        Returns
        -------
        numpy.ndarray
            Of the shape of `p.mu`.
        """
        raise NotImplementedError

    def mean(self, p: ParameterValues) -> Array:
        """The expected response: `mu`, times any trials, unless overridden.

        Parameters
        ----------
        p : object
            The parameters, as attributes.

        Returns
        -------
        numpy.ndarray
            Of the shape of `p.mu`.
        """
        return p.mu * p.trials if "trials" in self.additions else p.mu

    def log_cdf(self, y: Array, p: ParameterValues) -> Array:
        """log P(Y <= y), for censoring, truncation and residuals.

        Parameters
        ----------
        y : numpy.ndarray
            The responses.
        p : object
            The parameters, as attributes.

        Returns
        -------
        numpy.ndarray
            Of the shape of `p.mu`.
        """
        raise NotImplementedError

    def log_ccdf(self, y: Array, p: ParameterValues) -> Array:
        """log P(Y > y), for censoring, truncation and residuals.

        Parameters
        ----------
        y : numpy.ndarray
            The responses.
        p : object
            The parameters, as attributes.

        Returns
        -------
        numpy.ndarray
            Of the shape of `p.mu`.
        """
        raise NotImplementedError

    def quantile(self, q: Array | float, p: ParameterValues) -> Array:
        """The least value with a share `q` of the responses at or below it.

        Without this method, quantiles are found from `log_cdf` and `log_ccdf`, which is slower.

        Parameters
        ----------
        q : float or numpy.ndarray
            Between 0 and 1.
        p : object
            The parameters, as attributes.

        Returns
        -------
        numpy.ndarray
            Of the shape of `p.mu`.
        """
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"<Family {self.name}>"

    # What follows is private. Built-in families override it, for speed or for classes.

    _has_classes = False
    _per_class = False
    _has_intercept = True
    #: Whether `_location(y)` is normal with mean mu and standard deviation sigma.
    _is_normal = False
    #: Whether the tails are so heavy that a far response hardly moves mu or sigma.
    _robust = False
    #: Whether the mean is infinite at ordinary values of the parameters, and so is trimmed.
    _trimmed_mean = False
    #: The scale of mu in `_score`: "", "log" or "logit".
    _scale = ""
    #: Links besides that scale's own under which the density is log-concave in the predictor.
    _concave_links: tuple[str, ...] = ()
    #: As `_width`, for other parameters on their links' scales, where the link does not tell.
    _widths: tuple[tuple[str, float], ...] = ()
    #: The size of a modelled parameter's variation on its link's scale, where that is not 1.
    _spreads: tuple[tuple[str, float], ...] = ()
    #: The link and expression of Stan's _glm form, in glm_x, glm_alpha and glm_beta.
    _glm: tuple[str, str] | None = None

    def _defines(self, member: str) -> bool:
        """Whether a method or an expression is the family's own, and not this class's blank."""
        value = getattr(self, member)
        return bool(getattr(value, "__func__", value) != getattr(Family, member))

    def _score(self, y: Array, p: ParameterValues, modelled: Collection[str]) -> Score | None:
        """Derivatives in mu on `_scale` and in the modelled parameters on their link scales.

        The curvature is positive semi-definite. None asks for finite differences.
        """
        return None

    def _with_gradient(self, y: Array, p: ParameterValues, names: Collection[str]) -> WithGradient:
        """Both in one pass, for a sampler, which otherwise takes differences of `log_density`."""
        raise NotImplementedError

    def _width(self, p: ParameterValues) -> Array | float:
        """The change of mu, on `_scale`, over which the density changes shape, if that is known."""
        return 1.0 if self._scale else math.inf

    def _excess(self, y: Array, p: ParameterValues) -> Array:
        """E((Y - mean) * (Y > y)), which gives truncated means. NaN asks for quadrature."""
        return np.full(p._shape, np.nan)

    def _log_two_sided(self, within: Range, p: ParameterValues) -> Array | None:
        """The log probability of ranges with two ends, for a family that builds it from another's.

        A difference of its own cdf would lose a small probability beside a point mass.
        """
        return None

    def _stan_interior(self) -> "tuple[Family, str]":
        """The same in Stan: the other family, and what to add to its log probability."""
        return self, ""

    def _mean_between(self, within: Range, p: ParameterValues) -> Array | None:
        """The truncated mean, for a family that builds it from another's."""
        return None

    def _pooled(self) -> "Family | None":
        """The family of a weighted mean of rows that share mu, if that mean is sufficient."""
        return None

    def _location(self, y: Array) -> Array:
        """The response on the scale of mu."""
        return y

    @property
    def _mu_bounds(self) -> tuple[float, float]:
        support = SUPPORTS["unit" if "trials" in self.additions else self.support]
        return support.lower, support.upper

    def _main_predictors(self, classes: Sequence[str]) -> tuple[str, ...]:
        return ("mu",)

    def _threshold_names(self, classes: Sequence[str]) -> tuple[str, ...]:
        return ()

    def _thresholds(self, moments: Moments, link: Link) -> tuple[Parameter, ...]:
        return ()

    def _classes(
        self, column: str, levels: tuple[str, ...], counts: Array, *, ordered: bool, numeric: bool
    ) -> tuple[str, ...]:
        """The classes, in the order of their codes."""
        return ()

    def _describe(self, classes: Sequence[str]) -> str:
        """What a report says about the classes."""
        return ""

    def _moments(
        self, y: Array, weights: Array, offset: Array, link: Link, classes: Sequence[str]
    ) -> Moments:
        return Moments.of(self._quantities(y, offset, link, classes), weights)

    def _check_moments(self, moments: Moments, name: str) -> None:
        """Raise a DataError if the response as a whole cannot be fitted."""

    def _adapt(self, parameter: Parameter, moments: Moments) -> Parameter:
        """An auxiliary parameter with any defaults that depend on the data."""
        return parameter

    def _quantities(
        self, y: Array, offset: Array, link: Link, classes: Sequence[str]
    ) -> dict[str, Array]:
        """What `_scaling` and `_starts` need summarised. `y` is a share of any trials."""
        location = self._location(y)
        quantities = {"location": location, "net": location, "offset": offset}
        if link.name == "identity":
            quantities["net"] = location - offset
        if link.name == "log":
            quantities["exposure"] = np.exp(np.clip(offset, -300, 300))
        return quantities

    def _starts(self, moments: Moments) -> Mapping[str, float]:
        """Starting values from the data, in place of those that `auxiliary` declares."""
        return {}

    def _scaling(self, moments: Moments, link: Link, name: str) -> list[tuple[float, float]]:
        """The centre and spread of each main predictor."""
        typical, offset = self._typical(moments, link), moments["offset"]
        eta = link.forward(typical)
        spread = 1.0
        if not link.unitless:
            slope = abs(float(link.inverse_slope(np.array(eta))))
            spread = (moments["net"].sd or abs(typical)) / slope
        # Under a log link it is the exposures that average, not their logs.
        centre = eta - (math.log(moments["exposure"].mean) if link.name == "log" else offset.mean)

        lower, upper = link.domain(*self._mu_bounds)
        least, most = lower - offset.low, upper - offset.high
        if least >= most:
            raise DataError(
                f"The offset of {name!r} runs from {offset.low:.6g} to {offset.high:.6g}, too far "
                f"for the {link.name} link of {self.name} to keep every mean in its range."
            )
        if not least < centre < most:
            margin = min(spread, (most - least) / 2)
            centre = least + margin if centre <= least else most - margin
        return [(centre, spread)]

    def _typical(self, moments: Moments, link: Link) -> float:
        """The mean response, or a value like it that the link and the family allow."""
        mean, sd = moments["location"].mean, moments["location"].sd
        lower, upper = self._mu_bounds
        if math.isinf(lower):
            # A real response may average to 0 or less, where a link has no value.
            if link.name == "identity" or mean > sd / 10:
                return min(mean, link.image[1] - 0.01)
            size = math.hypot(mean, sd)
            return size if link.image[0] >= 0 else math.copysign(size, mean)
        edge = 0.5 / (moments.rows + 1)
        return lower + edge if mean <= lower else upper - edge if mean >= upper else mean

    def _write_stan(
        self, writer: LikelihoodWriter, response: Response, link: Link, classes: Sequence[str]
    ) -> None:
        """Add the log density of the rows that are not censored."""
        if response.cens is None:
            writer.add([Part(self.stan_density)])
        else:
            writer.add([Part(self.stan_density, "observed", response.observed)])

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash((type(self), self.name))
