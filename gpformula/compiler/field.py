"""A field that is integrated out together with the noise, by whitening the other columns."""

import numpy as np

from gpformula.arrays import Array
from gpformula.compiler.program import Writer, comment
from gpformula.design.fields import FieldBlock


def whitened_field(
    writer: Writer, block: FieldBlock, means: Array, weight: Array, tag: str
) -> list[str]:
    """Statements that end with `reduced`, the whitened cross-products of the sites' means."""
    noise = writer.give("site_noise", 1 / weight, note="over the noise of a row of weight 1")
    factor = writer.use(block.stan_factor(tag, " / noise", f" + {noise}"))
    padding = np.zeros((int(block.neighbours is not None), means.shape[1]))
    columns = writer.give("site_means", np.vstack([padding, means]), note="of [X, y]")
    if block.neighbours is None:
        writer.include("exact_sums")
        call = f"exact_sums_lp(\n    {factor},\n    {columns})"
    else:
        writer.include("vecchia_sums")
        call = f"vecchia_sums_lp(\n    {factor},\n    sets_{tag}, {columns})"
    return [
        comment(f"Whiten by the covariance of {block.name} and the noise, site by site."),
        f"matrix[Q + 1, Q + 1] reduced = {call};",
    ]
