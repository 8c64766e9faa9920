"""The least-squares problem beside a field that is integrated out together with the noise.

The rows of one site enter as their weighted mean, whose noise has variance σ² / (their total
weight), and their scatter about it, which the field does not touch.
"""

from dataclasses import dataclass, field
from typing import NamedTuple, Self, cast

import numpy as np
from scipy import sparse

from gpformula.arrays import Array, chunks
from gpformula.columns import Rows
from gpformula.design import Design, cost
from gpformula.design.fields.block import FieldBlock
from gpformula.design.fields.covariance import Points, points_of
from gpformula.design.fields.forms import fields_of
from gpformula.design.fields.whitening import Whitening
from gpformula.gaussian.solvers.kriging import nearest_count
from gpformula.gaussian.solvers.layout import Layout
from gpformula.gaussian.solvers.sums import gaussian_rows
from gpformula.kernels import Features


class Whitened(NamedTuple):
    """The whitened cross-products at the sites, and the log determinant over the noise's."""

    sums: Array
    log_det: Array


@dataclass(frozen=True, eq=False)
class SiteMeans:
    """`columns` is sites × [shared columns, target], and `weight` each site's total."""

    block: FieldBlock
    columns: Array
    weight: Array
    # An optimiser asks for the same point several times while it moves the other terms.
    _last: dict[bytes, Whitened] = field(default_factory=dict)

    def whitening(self, relative: Array) -> Whitening:
        return self.block.whitening(self.block.values_of(relative), 1 / self.weight)

    @np.errstate(all="ignore")
    def one(self, relative: Array) -> Whitened:
        whitening = self.whitening(relative)
        white = whitening.times(self.columns)
        return Whitened(white.T @ white, whitening.log_det + np.log(self.weight).sum())

    def __call__(self, relative: Array) -> Whitened:
        batch, width = relative.shape[:-1], self.columns.shape[1]
        sums, log_det = np.empty((*batch, width, width)), np.empty(batch)
        for at in np.ndindex(batch):
            if (found := self._last.get(key := relative[at].tobytes())) is None:
                found = self.one(relative[at])
                self._last.clear()
                self._last[key] = found
            sums[at], log_det[at] = found
        return Whitened(sums, log_det)


class AtPoints(NamedTuple):
    """Rows at which the field is kriged, without the nearest `skip` sites."""

    points: Points
    skip: int


@dataclass(frozen=True)
class FieldLayout(Layout):
    """The one local block is a field without weights. A training row's level is its site."""

    description = ""

    @classmethod
    def of(cls, design: Design, rows: int) -> Self | None:
        fields = (at for at, block in fields_of(design).items() if not block.latent)
        return next((cls(design, rows, (at,)) for at in fields), None)

    @property
    def field(self) -> FieldBlock:
        return cast(FieldBlock, self.design.blocks[self.local[0]])

    def level(self, features: Features, rows: int) -> Array:
        return self.field.sites(features)

    def locate(self, features: Features, rows: int, skip: int = 0) -> AtPoints:
        return AtPoints(points_of(self.field.term, features), skip)

    @property
    def row_seconds(self) -> float:
        kriging = cost.PRODUCT * nearest_count(self.field) ** 2
        return super().row_seconds + self.seconds / self.rows + kriging

    @property
    def _solver_seconds(self) -> float:
        return cost.dense(self.global_width) + self.field.seconds(self.global_width + 1)

    @property
    def numbers(self) -> float:
        return (self.field.count + float(self.global_width)) * self.global_width

    def site_means(self, rows: Rows) -> tuple[SiteMeans, Array]:
        """Also the cross-products of the rows about their sites' means."""
        design, block, width = self.design, self.field, self.global_width + 1
        target, precision, *_ = gaussian_rows(design, rows)
        site = block.sites(design.features(rows, block.keys))
        weight = np.bincount(site, precision, block.count)
        shares = precision / weight[site]
        average = sparse.csc_array((shares, (site, np.arange(len(rows)))), (block.count, len(rows)))

        def matrix(span: slice) -> Array:
            part = self.matrix(design.features(rows.take(span)), span.stop - span.start, spare=1)
            part[:, -1] = target[span]
            return part

        spans = list(chunks(len(rows), width, max(block.count * width, 500_000)))
        means, scatter = np.zeros((block.count, width)), np.zeros((width, width))
        for span in spans:
            means += average[:, span] @ matrix(span)
        for span in spans if block.count < len(rows) else ():
            about = (matrix(span) - means[site[span]]) * np.sqrt(precision[span])[:, None]
            scatter += about.T @ about
        return SiteMeans(block, means, weight), scatter


def site_means(design: Design, rows: Rows) -> SiteMeans | None:
    """Of the design's field that is integrated out, if it has one."""
    layout = FieldLayout.of(design, len(rows))
    return layout.site_means(rows)[0] if layout else None
