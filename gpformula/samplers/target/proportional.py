"""The remainder of Poisson observations whose predictor is a sum a[i] + b[j].

Then Σ exposure exp(a + b) is exp(a)' E exp(b), and the quadratic has the same form. Predictors and
exponentials are needed at the distinct i and j alone, which under proportional hazards are the
subjects and the nodes in time.
"""

import numpy as np
from scipy import sparse

from gpformula.arrays import Array
from gpformula.gaussian.conditional import Parts
from gpformula.gaussian.expansion.bases import Bases
from gpformula.gaussian.expansion.rowwise import Predictors, Rowwise
from gpformula.samplers.target.quadratic import FamilyAdjustment, Quadratic, Remainder

# A matrix with at least this share of its entries filled is multiplied faster as a dense one.
_FILLED = 0.2


class ProportionalRemainder(Remainder):
    def __init__(self, rowwise: Rowwise, adjustment: FamilyAdjustment) -> None:
        super().__init__(rowwise, adjustment)
        observations, design = rowwise.observations, rowwise.design
        assert observations.split is not None
        inputs, i, to, origin = observations.split
        features, (predictor,) = design.features(inputs), design.predictors
        self._few = Predictors(rowwise.layout, Bases(features, len(inputs)))
        self.visited, self._unit = len(inputs), predictor.scale.unit
        self._shift = predictor.scale.shift + predictor.offset(features)
        # The inputs that give a come first.
        self._count = count = int(to.min())
        self._origin, j, shape = origin[count:], to - count, (count, len(inputs) - count)
        ones = np.ones(shape[1]), (np.arange(shape[1]), self._origin)
        self._to_origin = sparse.csr_array(ones, (shape[1], len(inputs))).T.tocsr()

        def matrix(values: Array) -> Array | sparse.csr_array:
            found = sparse.csr_array((values, (i, j)), shape)
            return (
                np.asfortranarray(found.toarray()) if len(i) > _FILLED * count * shape[1] else found
            )

        def margins(values: Array) -> Array:
            return np.r_[np.bincount(i, values, count), np.bincount(j, values, shape[1])]

        rates, exposure = observations.response.per_trial()
        self._exposure, self._cross = matrix(exposure), matrix(self._curvature[0, 0])
        self._diagonal = margins(self._curvature[0, 0])
        self._linear = margins(self._unit * rates * exposure - self._slopes[0, 0])
        shifts = observations.on_link_scale(np.zeros((1, observations.count)))[predictor.name]
        self._constant = (rates * exposure) @ shifts + self._scatter[0, 0] / 2

    def _differenced(self, x: Array) -> Array:
        x[:, self._count :] -= x[:, self._origin]
        return x

    @np.errstate(all="ignore")
    def _at(
        self, weights: Parts, quadratic: Quadratic, gradient: bool
    ) -> tuple[Array, Parts | None]:
        (x,), count = self._few.predictors(weights), self._count
        rates, x = np.exp(self._differenced(self._unit * x + self._shift)), self._differenced(x)
        a, b, of_a, of_b = x[:, :count], x[:, count:], rates[:, :count], rates[:, count:]
        across, expected = a @ self._cross, of_b * (of_a @ self._exposure)
        pull = self._diagonal * x
        total = self._constant + x @ self._linear + np.vecdot(x, pull) / 2
        total += np.vecdot(across, b) - expected.sum(axis=1)
        if not gradient:
            return total, None
        pull += self._linear
        pull[:, :count] += b @ self._cross.T - self._unit * of_a * (of_b @ self._exposure.T)
        pull[:, count:] += across - self._unit * expected
        pull -= (self._to_origin @ pull[:, count:].T).T
        return total, self._few.transposed([pull])


def remainder_of(rowwise: Rowwise, adjustment: FamilyAdjustment) -> Remainder:
    kind = ProportionalRemainder if rowwise.observations.split else Remainder
    return kind(rowwise, adjustment)
