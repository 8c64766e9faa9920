"""Conditional autoregressive priors for the effects of areas.

W holds the neighbours' weights and D their sums. An island's effect is independent normal.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpformula.arrays import Array
from gpformula.design.blocks.roots import VARIANCE_FLOOR
from gpformula.design.blocks.sparse import RootPattern, SparseBlock, SparseRoot, StanField
from gpformula.design.inputs.graphs import Graph
from gpformula.kernels import Features, StanExpression, Values

# The least share of BYM2's variance that is unstructured: with less, rounding would swamp it.
_LEAST_SHARE = 1e-9


def _differences(graph: Graph, singles: Array, zero_sum: Array | None) -> RootPattern:
    """A row for each pair of neighbours, and then one for each of `singles`."""
    lengths = np.repeat([2, 1], [len(graph.edges), len(singles)])
    indices = np.r_[graph.edges.ravel(), singles]
    return RootPattern(np.r_[0, np.cumsum(lengths)], indices, graph.size, zero_sum)


def _signed_roots(weights: Array) -> Array:
    return np.outer(np.sqrt(weights), [1, -1]).ravel()


@dataclass(frozen=True, eq=False)
class ArealBlock(SparseBlock):
    """`key` is the feature that has each row's area, and `sd` names the scale."""

    name: str
    predictor: str
    key: str
    graph: Graph
    sd: str

    varying = True

    @property
    def keys(self) -> tuple[str, ...]:
        return (self.key,)

    def sites(self, features: Features) -> Array:
        return features[self.key]

    def _sd(self, values: Values) -> Array:
        return np.sqrt(np.square(values[self.sd]) + VARIANCE_FLOOR)[..., None]

    def _stan_squares(self, tag: str, u: str, weights: Array) -> StanExpression:
        """u'(D - W)u."""
        first, second = self.graph.edges.T + 1
        return StanExpression(
            f"dot_product(edge_weight_{tag}, square({u}[from_{tag}] - {u}[to_{tag}]))",
            data={f"from_{tag}": first, f"to_{tag}": second, f"edge_weight_{tag}": weights},
        )


@dataclass(frozen=True, eq=False)
class ProperCar(ArealBlock):
    """The precision is (D - ρW) / sd², which is ρ(D - W) + (1 - ρ)D over that."""

    rho: str

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        return self.sd, self.rho

    @cached_property
    def pattern(self) -> RootPattern:
        return _differences(self.graph, np.arange(self.graph.size), None)

    def root(self, values: Values) -> SparseRoot:
        rho, degree = np.asarray(values[self.rho])[..., None], self.graph.degree
        parts = np.sqrt(rho) * _signed_roots(self.graph.weights), np.sqrt((1 - rho) * degree)
        parts[1][..., self.graph.islands] = 1
        entries = np.concatenate(parts, axis=-1) / self._sd(values)
        return SparseRoot.of(self.pattern, entries, self.pattern.log_det(entries))

    def stan_field(self, tag: str) -> StanField:
        graph, u = self.graph, f"u_{tag}"
        scale = np.where(graph.degree > 0, graph.degree, 1) ** -0.5
        eigenvalues = np.linalg.eigvalsh(scale[:, None] * graph.adjacency.toarray() * scale)
        squares = self._stan_squares(tag, u, graph.weights)
        diagonal = f"(1 - {self.rho}) * degree_{tag} + island_{tag}"
        text = (
            f"0.5 * (sum(log1m({self.rho} * eigenvalues_{tag}))"
            f" - dot_product({diagonal}, square({u})) - {self.rho} * {squares.text})"
        )
        data = {
            f"eigenvalues_{tag}": np.minimum(eigenvalues, 1),
            f"degree_{tag}": graph.degree,
            f"island_{tag}": 1.0 * (graph.degree == 0),
        }
        prior = StanExpression(text, data=squares.data | data)
        return StanField(graph.size, StanExpression(f"{self.sd} * {u}"), prior)


@dataclass(frozen=True, eq=False)
class IntrinsicCar(ArealBlock):
    """The precision is (D - W) / sd², and the effects sum to zero in each connected part."""

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        return (self.sd,)

    @cached_property
    def _intrinsic(self) -> RootPattern:
        return _differences(self.graph, self.graph.islands, self.graph.component)

    @property
    def pattern(self) -> RootPattern:
        return self._intrinsic

    @property
    def _weights(self) -> Array:
        return self.graph.weights

    def _entries(self, weights: Array) -> Array:
        return np.r_[_signed_roots(weights), np.ones(len(self.graph.islands))]

    @cached_property
    def _unit(self) -> tuple[Array, Array]:
        """The entries of R at an sd of 1, and the log determinant."""
        entries = self._entries(self._weights)
        return entries, self._intrinsic.log_det(entries)

    def root(self, values: Values) -> SparseRoot:
        (entries, log_det), sd = self._unit, self._sd(values)
        rank = self.graph.size - len(self.pattern.sums)
        return SparseRoot.of(self.pattern, entries / sd, log_det - 2 * rank * np.log(sd[..., 0]))

    def _stan_intrinsic(self, tag: str, u: str) -> tuple[str, StanExpression]:
        """The field, which is `u` less each part's mean, and the log prior of `u`."""
        squares, means = self._stan_squares(tag, u, self._weights), f"parts_{tag} * {u}"
        text = f"-0.5 * ({squares.text} + dot_self(island_{tag} .* {u}) + dot_self({means}))"
        data = {
            f"parts_{tag}": self._intrinsic.sums,
            f"island_{tag}": 1.0 * (self.graph.degree == 0),
        }
        return f"({u} - (({means})' * parts_{tag})')", StanExpression(
            text, data=squares.data | data
        )

    def stan_field(self, tag: str) -> StanField:
        field, prior = self._stan_intrinsic(tag, f"u_{tag}")
        return StanField(self.graph.size, StanExpression(f"{self.sd} * {field}"), prior)


@dataclass(frozen=True, eq=False)
class Bym2(IntrinsicCar):
    """An effect is sd (√ρ u + √(1 - ρ) v), with v independent and u intrinsic.

    In each connected part, the geometric mean of u's variances is 1. The weights are the effects
    and then u, since together they have a sparse precision.
    """

    rho: str

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        return self.sd, self.rho

    @cached_property
    def scaling(self) -> Array:
        """Per connected part, the geometric mean of the unscaled field's variances."""
        graph, linked = self.graph, self.graph.component >= 0
        root = SparseRoot.of(self._intrinsic, self._entries(graph.weights), np.zeros(()))
        parts, logs = graph.component[linked], np.log(root.variance[0, linked])
        return np.exp(np.bincount(parts, logs) / np.bincount(parts))

    @property
    def _weights(self) -> Array:
        return self.graph.weights * self.scaling[self.graph.component[self.graph.edges[:, 0]]]

    @cached_property
    def pattern(self) -> RootPattern:
        size, field = self.graph.size, self._intrinsic
        return RootPattern(
            np.r_[2 * np.arange(size), 2 * size + field.indptr],
            np.r_[np.arange(2 * size).reshape(2, size).T.ravel(), size + field.indices],
            2 * size,
            np.r_[np.full(size, -1), self.graph.component],
        )

    def root(self, values: Values) -> SparseRoot:
        (field, log_det), sd, size = self._unit, self._sd(values), self.graph.size
        rho = np.asarray(values[self.rho])[..., None]
        left = np.sqrt(np.maximum(1 - rho, _LEAST_SHARE))
        entries = np.empty((*sd.shape[:-1], 2 * size + len(field)))
        entries[..., : 2 * size : 2] = 1 / (sd * left)
        entries[..., 1 : 2 * size : 2] = -np.sqrt(rho) / left
        entries[..., 2 * size :] = field
        return SparseRoot.of(self.pattern, entries, log_det - 2 * size * np.log(sd * left)[..., 0])

    def stan_field(self, tag: str) -> StanField:
        v, u = (f"{end}(u_{tag}, rows(island_{tag}))" for end in ("head", "tail"))
        field, prior = self._stan_intrinsic(tag, u)
        effects = f"{self.sd} * (sqrt({self.rho}) * {field} + sqrt(1 - {self.rho}) * {v})"
        return StanField(
            2 * self.graph.size,
            StanExpression(f"append_row({effects}, {field})"),
            StanExpression(f"{prior.text} - 0.5 * dot_self({v})", data=prior.data),
        )
