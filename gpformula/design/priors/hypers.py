"""Hyperparameters, and the unconstrained space in which they are optimised and sampled."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, log_expit, logit

from gpformula.arrays import Array
from gpformula.design.priors.mixtures import ScaleMixture
from gpformula.design.priors.prior import Prior
from gpformula.design.units import Scale
from gpformula.errors import PriorError
from gpformula.kernels import Values

# A prior that lies this many times above or below the data's own scale is a mistake.
_FAR = 1e12
# The quantiles of a prior as vague as gamma(0.001, 0.001) would otherwise be zero or infinite.
_REACH = 1e30


@dataclass(frozen=True)
class Hyper:
    """A scalar that is not a normal weight.

    `name` is its Stan identifier. `lower`, `upper` and `start` are in internal units, and the
    prior in the data's. `after` names the threshold that is this one's lower bound.
    """

    name: str
    label: str
    prior: Prior
    scale: Scale
    lower: float
    upper: float
    start: float
    after: str | None = None

    def quantile(self, share: Array | float) -> Array:
        """Of the prior cut to the bounds, in internal units."""
        if self.prior.is_constant:
            return np.full(np.shape(share), self.start)
        law = self.prior.distribution
        with np.errstate(divide="ignore", over="ignore"):
            low, high = law.cdf(self.scale.data(np.array([self.lower, self.upper])))
            value = self.scale.internal(law.ppf(low + (high - low) * np.asarray(share)))
        lower = max(self.lower, -_REACH) if self.lower else 1 / _REACH
        return np.clip(value, lower, min(self.upper, _REACH))

    def log_prior(self, value: Array) -> Array:
        """The log density of a value in internal units that lies within the bounds."""
        return self.prior.log_density(self.scale.data(value)) + math.log(self.scale.unit)

    def constrain(self, free: Array, lower: Array | float) -> tuple[Array, Array]:
        """The value and the log Jacobian, by Stan's own transforms."""
        if math.isfinite(self.upper) and math.isfinite(self.lower):
            width = self.upper - self.lower
            return lower + width * expit(free), np.log(width) + log_expit(free) + log_expit(-free)
        if math.isfinite(self.upper):
            return self.upper - np.exp(free), free
        if self.after or math.isfinite(self.lower):
            return lower + np.exp(free), free
        return free, np.zeros_like(free)

    def unconstrain(self, value: Array, lower: Array | float) -> Array:
        if math.isfinite(self.upper) and math.isfinite(self.lower):
            return logit(np.clip((value - lower) / (self.upper - lower), 1e-300, 1 - 1e-16))
        if math.isfinite(self.upper):
            return np.log(np.maximum(self.upper - value, 1e-300))
        if self.after or math.isfinite(self.lower):
            return np.log(np.maximum(value - lower, 1e-300))
        return value


def make_hyper(
    name: str,
    label: str,
    prior: Prior,
    scale: Scale,
    bounds: tuple[float, float],
    start: float | None = None,
    after: str | None = None,
) -> Hyper:
    """Bounded by both `bounds` and the prior's support. Arguments are in the data's units."""
    if prior.is_constant:
        value = prior.arguments[0]
        if not bounds[0] <= value <= bounds[1]:
            raise PriorError(
                f"{label} lies in [{bounds[0]:g}, {bounds[1]:g}]; it cannot be {prior}."
            )
        fixed = scale.internal(value)
        return Hyper(name, label, prior, scale, fixed, fixed, fixed, after)
    with np.errstate(all="ignore"):
        law = prior.distribution
        lower, upper = max(bounds[0], law.support()[0]), min(bounds[1], law.support()[1])
        low, high = law.cdf([lower, upper])
        first, middle, last = law.ppf(low + (high - low) * np.array([0.02, 0.5, 0.98]))
    if prior.law == "lognormal" and not (first < _FAR * scale.unit and last > scale.unit / _FAR):
        mean = prior.arguments[0]
        raise PriorError(
            f"The prior {prior} puts {label} near exp({mean:g}), where the data suggest the order "
            f"of {scale.unit:.2g}. Its first argument is the log of a value in the data's units."
        )
    if high - low < 1e-9:
        raise PriorError(
            f"The prior {prior} has next to no mass where {label} can lie, "
            f"in [{bounds[0]:g}, {bounds[1]:g}]. Priors are in the data's units."
        )
    start = middle if start is None else start if after else min(max(start, first), last)
    ends = (float(scale.internal(each)) for each in (lower, upper, start))
    return Hyper(name, label, prior, scale, next(ends), next(ends), next(ends), after)


@dataclass(frozen=True)
class Space:
    """Every hyperparameter. A point is the free scalars, unconstrained, then the mixings' logs
    over their widths.
    """

    hypers: tuple[Hyper, ...]
    mixings: tuple[ScaleMixture, ...] = ()

    @cached_property
    def free(self) -> tuple[Hyper, ...]:
        return tuple(hyper for hyper in self.hypers if not hyper.prior.is_constant)

    @cached_property
    def by_name(self) -> dict[str, Hyper]:
        return {hyper.name: hyper for hyper in self.hypers}

    @cached_property
    def position(self) -> dict[str, int]:
        return {hyper.name: at for at, hyper in enumerate(self.free)}

    @cached_property
    def spans(self) -> dict[str, slice]:
        ends = len(self.free) + np.cumsum([0, *(mixing.levels for mixing in self.mixings)])
        return {m.name: slice(ends[i], ends[i + 1]) for i, m in enumerate(self.mixings)}

    @property
    def dimension(self) -> int:
        return len(self.free) + sum(mixing.levels for mixing in self.mixings)

    @cached_property
    def modeless(self) -> Array:
        """Mask of the multipliers of shrinkage priors, which no optimiser should move.

        Their joint mode is no guide to the posterior: it fits every row, or none.
        """
        names = [mixing.name for mixing in self.mixings if mixing.scales]
        return np.isin(np.arange(self.dimension), self.coordinates(names))

    def coordinates(self, names: Collection[str]) -> Array:
        """The positions in a point of those of these hyperparameters that are free."""
        found = [at for name, at in self.position.items() if name in names]
        spans = (span for name, span in self.spans.items() if name in names)
        return np.array(found + [at for s in spans for at in range(s.start, s.stop)], dtype=int)

    def only(self, names: Collection[str]) -> "Space":
        """The space of the `coordinates` of these hyperparameters."""
        hypers = tuple(hyper for hyper in self.hypers if hyper.name in names)
        return Space(hypers, tuple(mixing for mixing in self.mixings if mixing.name in names))

    def start(self) -> Array:
        values = {hyper.name: np.array(hyper.start) for hyper in self.hypers}
        return self.point(values | {m.name: np.ones(m.levels) for m in self.mixings})

    def values(self, points: Array) -> dict[str, Array]:
        return self._constrain(points)[0]

    def _constrain(self, points: Array) -> tuple[dict[str, Array], Array]:
        values: dict[str, Array] = {}
        jacobian = np.zeros(points.shape[:-1])
        for hyper in self.hypers:
            if hyper.prior.is_constant:
                values[hyper.name] = np.full(points.shape[:-1], hyper.start)
                continue
            lower = values[hyper.after] if hyper.after else hyper.lower
            values[hyper.name], more = hyper.constrain(
                points[..., self.position[hyper.name]], lower
            )
            jacobian = jacobian + more
        for mixing in self.mixings:
            width = mixing.width(values)
            values[mixing.name] = np.exp(width * points[..., self.spans[mixing.name]])
            jacobian = jacobian + mixing.levels * np.log(width[..., 0])
        return values, jacobian

    def batch(self, values: Values) -> tuple[int, ...]:
        """The leading axes of these values, such as one over draws."""
        if self.hypers:
            return np.shape(values[self.hypers[0].name])
        return np.shape(values[self.mixings[0].name])[:-1] if self.mixings else ()

    def point(self, values: Values) -> Array:
        points = np.empty((*self.batch(values), self.dimension))
        for at, hyper in enumerate(self.free):
            lower = values[hyper.after] if hyper.after else hyper.lower
            points[..., at] = hyper.unconstrain(values[hyper.name], lower)
        for mixing in self.mixings:
            points[..., self.spans[mixing.name]] = np.log(values[mixing.name]) / mixing.width(
                values
            )
        return points

    def evaluate(self, points: Array) -> tuple[dict[str, Array], Array]:
        """The values at `points`, and the log prior density of the points themselves."""
        values, density = self._constrain(points)
        for hyper in self.free:
            density = density + hyper.log_prior(values[hyper.name])
        for mixing in self.mixings:
            density = density + mixing.log_density(values, np.log(values[mixing.name])).sum(axis=-1)
        return values, density

    def draw(self, rng: np.random.Generator, count: int) -> dict[str, Array]:
        """Independent draws from the prior."""
        values = {hyper.name: hyper.quantile(rng.random(count)) for hyper in self.hypers}
        ordered = [h.after for h in self.hypers if h.after][:1]
        ordered += [h.name for h in self.hypers if h.after]
        if len({self.by_name[name].prior for name in ordered}) > 1:
            raise PriorError("prior_only=True needs one prior for all thresholds: use 'Intercept'.")
        if ordered:
            ranked = np.sort([values[name] for name in ordered], axis=0)
            values.update(zip(ordered, ranked, strict=True))
        for mixing in self.mixings:
            values[mixing.name] = mixing.draw(values, rng, (count, mixing.levels))
        return values
