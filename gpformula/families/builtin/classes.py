"""Families whose response is one of a few classes, coded from 0."""

from collections.abc import Collection, Sequence

import numpy as np
from scipy import special

from gpformula.arrays import Array
from gpformula.errors import DataError, listing
from gpformula.families.base import Family, Score
from gpformula.families.builtin.proportions import PooledTrials
from gpformula.families.links import LINKS, Link
from gpformula.families.moments import Moments
from gpformula.families.parameters import Parameter, ParameterValues
from gpformula.families.response import Response
from gpformula.families.special import log1mexp, softplus
from gpformula.families.stan.writer import Forms, LikelihoodWriter, Part

_FLAGS = (("0", "1"), ("0.0", "1.0"), ("False", "True"))


class Bernoulli(PooledTrials):
    """The second of two classes has probability mu."""

    name = "bernoulli"
    support = "count"
    stan_density = Forms(
        total="bernoulli_logit_lpmf(y | logit_mu)", rows="bernoulli_rows(to_vector(y), logit_mu)"
    )
    _glm = ("logit", "bernoulli_logit_glm_lpmf(y | glm_x, glm_alpha, glm_beta)")
    _has_classes = True

    def log_density(self, y: Array, p: ParameterValues) -> Array:
        return -softplus((1 - 2 * y) * p.logit_mu)

    def log_cdf(self, y: Array, p: ParameterValues) -> Array:
        return np.where(y < 1, -softplus(p.logit_mu), 0.0)

    def log_ccdf(self, y: Array, p: ParameterValues) -> Array:
        return np.where(y < 1, -softplus(-p.logit_mu), -np.inf)

    def sample(self, rng: np.random.Generator, p: ParameterValues) -> Array:
        return rng.random(p.mu.shape) < p.mu

    def _pooled(self) -> Family:
        return PooledTrials()

    @property
    def _mu_bounds(self) -> tuple[float, float]:
        return 0.0, 1.0

    def _classes(
        self, column: str, levels: tuple[str, ...], counts: Array, *, ordered: bool, numeric: bool
    ) -> tuple[str, ...]:
        for pair in _FLAGS:
            if set(levels) <= set(pair):
                return pair
        if len(levels) == 2:
            return levels
        rule = f"The bernoulli response {column!r} must be 0/1, boolean or have two levels"
        if len(levels) == 1:
            raise DataError(f"{rule}, but every row is {levels[0]!r}, so the event is unknown.")
        # The rows to blame are those outside 0/1 or, failing that, the two commonest levels.
        flags = {label for pair in _FLAGS for label in pair}
        ranked = sorted(range(len(levels)), key=lambda i: (levels[i] not in flags, -counts[i]))
        count = int(sum(counts[i] for i in ranked[2:]))
        other = "binomial with trials(), or cumulative" if numeric else "categorical or cumulative"
        raise DataError(
            f"{rule}, but it has {len(levels):,}: besides {levels[ranked[0]]!r} and "
            f"{levels[ranked[1]]!r}, {count:,} {'row holds' if count == 1 else 'rows hold'} "
            f"{listing([levels[i] for i in ranked[2:]], most=3)}. "
            f"If those are meant, use the family {other}."
        )

    def _describe(self, classes: Sequence[str]) -> str:
        return f'the event is "{classes[1]}"'


class _Classes(Family):
    """A family whose mean is a probability for each class."""

    support = "count"
    _has_classes = True
    _per_class = True
    _most_classes: int

    def log_cdf(self, y: Array, p: ParameterValues) -> Array:
        shares = self.mean(p)
        return np.log((shares * (np.arange(shares.shape[-1]) <= y[..., None])).sum(axis=-1))

    def log_ccdf(self, y: Array, p: ParameterValues) -> Array:
        shares = self.mean(p)
        return np.log((shares * (np.arange(shares.shape[-1]) > y[..., None])).sum(axis=-1))

    def sample(self, rng: np.random.Generator, p: ParameterValues) -> Array:
        below = np.cumsum(self.mean(p)[..., :-1], axis=-1)
        return (rng.random((*below.shape[:-1], 1)) >= below).sum(axis=-1)

    def _classes(
        self, column: str, levels: tuple[str, ...], counts: Array, *, ordered: bool, numeric: bool
    ) -> tuple[str, ...]:
        subject = f"The {self.name} response {column!r}"
        if len(levels) < 2:
            raise DataError(f"{subject} needs two classes or more, but has only {listing(levels)}.")
        if len(levels) > self._most_classes:
            advice = "Use a family for numbers" if numeric else "Merge the rare ones"
            raise DataError(
                f"{subject} has {len(levels):,} classes ({listing(levels, most=3)}), and the "
                f"limit is {self._most_classes}. {advice}."
            )
        return levels

    def _quantities(
        self, y: Array, offset: Array, link: Link, classes: Sequence[str]
    ) -> dict[str, Array]:
        return {f"class{code}": y == code for code in range(len(classes))} | {"offset": offset}

    def _shares(self, moments: Moments) -> Array:
        """Each class's share of the rows, kept above 0 for one whose weights are all 0."""
        shares = [summary.mean for name, summary in moments.summaries.items() if name != "offset"]
        floored = np.maximum(shares, 0.5 / (moments.rows + 1))
        return floored / floored.sum()


class Cumulative(_Classes):
    """Ordered classes: P(y <= c) = F(threshold[c] - mu), with F the inverse link."""

    name = "cumulative"
    links = ("logit", "probit", "probit_approx", "cloglog", "cauchit")
    _has_intercept = False
    _most_classes = 50

    def log_density(self, y: Array, p: ParameterValues) -> Array:
        lower, upper = self._logits(y, p)
        return log1mexp(lower - upper) - softplus(lower) - softplus(-upper)

    def mean(self, p: ParameterValues) -> Array:
        link, cuts = self._cuts(p)
        logits = link.logit(cuts - p.mu[..., None])
        edge = np.full_like(logits[..., :1], np.inf)
        lower, upper = np.concatenate([-edge, logits], -1), np.concatenate([logits, edge], -1)
        return -np.expm1(lower - upper) * special.expit(-lower) * special.expit(upper)

    def _cuts(self, p: ParameterValues) -> tuple[Link, Array]:
        """The link, and the thresholds along a last axis."""
        links, cuts = zip(*(v for name, v in p._sources.items() if name != "mu"), strict=True)
        return links[0], np.stack(np.broadcast_arrays(*cuts), axis=-1)

    def _logits(self, y: Array, p: ParameterValues) -> tuple[Array, Array]:
        """The logits of P(Y < y) and P(Y <= y)."""
        link, cuts = self._cuts(p)
        cuts = cuts[..., 0, :] if cuts.ndim > 1 else cuts
        code, last = y.astype(np.intp), cuts.shape[-1]
        lower = link.logit(cuts[..., np.maximum(code - 1, 0)] - p.mu)
        upper = link.logit(cuts[..., np.minimum(code, last - 1)] - p.mu)
        return np.where(code > 0, lower, -np.inf), np.where(code < last, upper, np.inf)

    def _score(self, y: Array, p: ParameterValues, modelled: Collection[str]) -> Score | None:
        if self._cuts(p)[0] is not LINKS["logit"]:
            return None
        lower, upper = self._logits(y, p)
        below, above = special.expit(lower), special.expit(-upper)
        curvature = below * special.expit(-lower) + above * special.expit(upper)
        return {"mu": below - above}, {("mu", "mu"): curvature}

    def _width(self, p: ParameterValues) -> float:
        return 1.0

    def _classes(
        self, column: str, levels: tuple[str, ...], counts: Array, *, ordered: bool, numeric: bool
    ) -> tuple[str, ...]:
        if not (ordered or numeric or levels == ("False", "True")):
            raise DataError(
                f"The cumulative response {column!r} must be numbers or an ordered Categorical, "
                f"but its levels ({listing(levels, most=5)}) have no stated order. Give one with "
                f"pd.Categorical(values, categories=[lowest, ..., highest], ordered=True)."
            )
        return super()._classes(column, levels, counts, ordered=ordered, numeric=numeric)

    def _describe(self, classes: Sequence[str]) -> str:
        shown = classes if len(classes) <= 8 else [*classes[:3], "...", classes[-1]]
        return " < ".join(shown)

    def _threshold_names(self, classes: Sequence[str]) -> tuple[str, ...]:
        return tuple(f"threshold{number}" for number in range(1, len(classes)))

    def _thresholds(self, moments: Moments, link: Link) -> tuple[Parameter, ...]:
        offset = moments["offset"].mean
        return tuple(
            Parameter(
                name=f"threshold{number}",
                label=f"Intercept[{number}]",
                lower=-np.inf,
                upper=np.inf,
                prior=f"student_t(3, {offset or 0!r}, 2.5)",
                unit=1.0,
                start=link.forward(float(share)) + offset,
                after=f"threshold{number - 1}" if number > 1 else None,
                threshold=True,
            )
            for number, share in enumerate(np.cumsum(self._shares(moments))[:-1], start=1)
        )

    def _scaling(self, moments: Moments, link: Link, name: str) -> list[tuple[float, float]]:
        return [(0.0, 1.0)]

    def _write_stan(
        self, writer: LikelihoodWriter, response: Response, link: Link, classes: Sequence[str]
    ) -> None:
        cuts, y = self._threshold_names(classes), response.values

        def logit(cut: str) -> str:
            return link.stan("logit", f"({cut} - mu)")

        parts = [
            Part(Forms(rows=f"log_inv_logit({logit(cuts[0])})"), "first_class", y == 0),
            Part(Forms(rows=f"log1m_inv_logit({logit(cuts[-1])})"), "last_class", y == len(cuts)),
        ]
        if len(cuts) > 1:
            lower, upper = (logit(f"([{', '.join(side)}]')[y]") for side in (cuts[:-1], cuts[1:]))
            between = Forms(rows=f"cumulative_rows({lower}, {upper})")
            parts.append(Part(between, "middle_classes", (y > 0) & (y < len(cuts))))
        writer.add(parts)


class Categorical(_Classes):
    """Unordered classes: a latent function for each but the first is its log odds against it."""

    name = "categorical"
    links = ("logit",)
    _most_classes = 30

    def log_density(self, y: Array, p: ParameterValues) -> Array:
        logits = self._logits(p)
        code = np.broadcast_to(y.astype(np.intp), (1, *logits.shape[1:]))
        return np.take_along_axis(logits, code, axis=0)[0] - np.log(np.exp(logits).sum(axis=0))

    def mean(self, p: ParameterValues) -> Array:
        odds = np.exp(self._logits(p))
        return np.moveaxis(odds / odds.sum(axis=0), 0, -1)

    def _logits(self, p: ParameterValues) -> Array:
        """Each class's logit along a first axis, less the largest."""
        logits = np.stack(np.broadcast_arrays(0.0, *(eta for _, eta in p._sources.values())))
        return logits - logits.max(axis=0)

    def _score(self, y: Array, p: ParameterValues, modelled: Collection[str]) -> Score:
        shares = dict(zip(p._sources, self.mean(p).T[1:], strict=True))
        return (
            {name: (y == code) - shares[name] for code, name in enumerate(shares, start=1)},
            {(a, b): shares[a] * ((a == b) - shares[b]) for a in shares for b in shares if a <= b},
        )

    def _describe(self, classes: Sequence[str]) -> str:
        return f'the reference class is "{classes[0]}"'

    def _main_predictors(self, classes: Sequence[str]) -> tuple[str, ...]:
        return tuple(f"mu{label}" for label in classes[1:])

    def _scaling(self, moments: Moments, link: Link, name: str) -> list[tuple[float, float]]:
        shares = self._shares(moments)
        centres = np.log(shares[1:] / shares[0]) - moments["offset"].mean
        return [(float(centre), 1.0) for centre in centres]

    def _write_stan(
        self, writer: LikelihoodWriter, response: Response, link: Link, classes: Sequence[str]
    ) -> None:
        # Class labels are any text, so they stay out of the expression.
        etas = [writer.variables.pop(name).identifier for name in self._main_predictors(classes)]
        y = response.values
        writer.column("picked", y * len(y) + np.arange(1, len(y) + 1), whole=True)
        stacked, total = "rep_vector(0, N)", f"log1p_exp({etas[0]})"
        for eta in etas:
            stacked = f"append_row({stacked}, {eta})"
        for eta in etas[1:]:
            total = f"log_sum_exp({total}, {eta})"
        writer.add([Part(Forms(rows=f"{stacked}[picked] - {total}"))])
