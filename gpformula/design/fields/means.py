"""The least-squares problem beside a field that is integrated out together with the noise.

The rows of one site enter as their weighted mean, whose noise has variance σ² / (their total
weight), and their scatter about it, which the field does not touch.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy import sparse

from gpformula.arrays import Array, chunks
from gpformula.columns import Rows
from gpformula.design.blocks.roots import Root
from gpformula.design.fields.block import FieldBlock
from gpformula.design.fields.whitening import Whitening
from gpformula.design.layout import FieldLayout
from gpformula.design.statistics import Statistics, gaussian_rows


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


def site_means(layout: FieldLayout, rows: Rows) -> tuple[SiteMeans, Array]:
    """Also the cross-products of the rows about their sites' means."""
    design, block, width = layout.design, layout.field, layout.shared_width + 1
    target, precision, *_ = gaussian_rows(design, rows)
    site = block.sites(design.features(rows, block.keys))
    weight = np.bincount(site, precision, block.count)
    shares = precision / weight[site]
    average = sparse.csc_array((shares, (site, np.arange(len(rows)))), (block.count, len(rows)))

    def matrix(span: slice) -> Array:
        part = layout.matrix(design.features(rows.take(span)), span.stop - span.start, spare=1)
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


class Whitener(Protocol):
    def __call__(self, relative: Array) -> Whitened:
        """At (..., hyperparameters) of the field, whose amplitudes are in units of the noise."""


@dataclass(frozen=True, eq=False, kw_only=True)
class FieldStatistics(Statistics):
    """`rest` is the scatter within sites. `whiten` is `means` itself, or stands in for it."""

    means: SiteMeans
    whiten: Whitener

    @classmethod
    def of(cls, layout: FieldLayout, rows: Rows) -> Self:
        means, scatter = site_means(layout, rows)
        *_, count, constant = gaussian_rows(layout.design, rows)
        own, cross = np.zeros((1, 0, 0)), np.zeros((1, 0, layout.shared_width))
        one = np.zeros(1, dtype=int)
        return cls(
            layout,
            scatter,
            own,
            cross,
            np.zeros((1, 0)),
            one,
            one,
            count,
            constant,
            means=means,
            whiten=means,
        )

    def gram(self, at: int) -> Array:
        """Of no rows: what the field leaves of a term changes with the field."""
        return 0 * super().gram(at)

    @cached_property
    def is_amplitude(self) -> Array:
        return np.isin(self.means.block.hyperparameters, self.means.block.amplitudes)

    def relative(self, root: Root, precision: Array) -> Array:
        """The field's hyperparameters, with its amplitudes in units of the noise."""
        scale = np.where(self.is_amplitude, np.sqrt(precision)[..., None], 1.0)
        return np.asarray(root.array[..., 0, :-1] * scale)
