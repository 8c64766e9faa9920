"""Blocks with a sparse precision, and correlated residuals, in Stan."""

import numpy as np

from gpformula.arrays import Array
from gpformula.compiler.program import Writer, comment, vector
from gpformula.design import Design
from gpformula.design.blocks.residual import Lagged, ResidualBlock, Whitening, padded, sources
from gpformula.design.blocks.sparse import SparseBlock
from gpformula.kernels import Features, StanExpression
from gpformula.kernels.base import fragment


def sparse_weights(design: Design) -> list[int]:
    spans = (
        s for b, s in zip(design.blocks, design.spans, strict=True) if isinstance(b, SparseBlock)
    )
    return [at for span in spans for at in range(span.start, span.stop)]


def field_lines(writer: Writer, design: Design) -> list[str]:
    """Declares each sparse block's parameter and prior. The statements put it into `w`."""
    lines = []
    for tag, (block, span) in enumerate(zip(design.blocks, design.spans, strict=True), start=1):
        if isinstance(block, SparseBlock):
            field, first = block.stan_field(str(tag)), writer.give(f"first_{tag}", span.start + 1)
            size = writer.give(f"n_u_{tag}", field.size)
            writer.parameters.append(f"vector[{size}] u_{tag};  {comment(block.name)}")
            writer.whitened[f"u_{tag}"] = (field.size,)
            writer.model.append(f"target += {writer.use(field.log_prior)};")
            lines.append(f"w[{first}:({first} + M_{tag} - 1)] = {writer.use(field.weights)};")
    return lines


def _residual_block(design: Design) -> ResidualBlock | None:
    return next((block for block in design.blocks if isinstance(block, ResidualBlock)), None)


def _whitened(
    writer: Writer, design: Design, whitening: Whitening, entries: tuple[Array, ...], rows: str
) -> list[str]:
    """Statements that make `white` from the matrix `rows`, and add the Jacobian."""
    block = _residual_block(design)
    assert block is not None
    coefficients = writer.use(whitening.stan("residual", vector(block.parameters)))
    count = writer.give("n_filter", int(entries[2].max()) + 2)
    data: dict[str, Array | float] = dict(
        zip(("lag_row", "lag_coefficient"), padded(*entries), strict=True)
    )
    white = f"whiten({rows}, filter, lag_row, lag_coefficient, n_white)"
    white = writer.use(StanExpression(white, (fragment("whiten"),), data))
    writer.give("n_white", len(entries[0]) - 1)
    return [
        comment(f"{block.name}: coefficients that whiten the rows, then their log determinant"),
        f"vector[{count}] filter = {coefficients};",
        f"matrix[n_white, cols({rows})] white = {white};",
        f"target += 0.5 * filter[{count}];",
    ]


def whitened_sums(writer: Writer, design: Design, lagged: Lagged) -> list[str]:
    """Statements that end with `sums`, the cross-products of the whitened [X, y]."""
    rows = writer.give("lagged", lagged.matrix, note="rows of [X, y], fewer where many are alike")
    entries = lagged.pattern.indptr, lagged.pattern.indices, lagged.source
    lines = _whitened(writer, design, lagged.whitening, entries, rows)
    return [*lines, "matrix[Q + 1, Q + 1] sums = tcrossprod(white');"]


def residual_likelihood(
    writer: Writer, design: Design, features: Features, y: Array, linear: tuple[str, str] | None
) -> list[str]:
    """Given `mu` but for its `linear` terms. Nothing, if the residuals are independent."""
    if (block := _residual_block(design)) is None:
        return []
    whitening = block.whitening(features)
    source = sources(whitening.starts, np.diff(whitening.indptr))
    residual = f"{writer.give('y', y, 'N')} - mu" + (" - {} * {}".format(*linear) if linear else "")
    entries = whitening.indptr, whitening.indices, source
    return [
        f"matrix[N, 1] residual = rep_matrix({residual}, 1);",
        *_whitened(writer, design, whitening, entries, "residual"),
        "target += normal_lpdf(white[:, 1] | 0, sigma_in_data_units);",
    ]
