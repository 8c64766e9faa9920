"""A fit whose field is integrated out, as one that has the field's draws as weights."""

from dataclasses import replace

import numpy as np

from gpformula.arrays import Array
from gpformula.design.fields.forms import (
    FIRST_NEIGHBOURS,
    MOST_LATENT,
    MOST_LATENT_EXACT,
    fields_of,
    with_field,
)
from gpformula.errors import Error
from gpformula.results.fitted import Fitted
from gpformula.results.prediction.fields.draws import FieldDraws


def with_stored_fields(fitted: Fitted, draws: Array) -> Fitted:
    """With these draws alone, and every field latent."""
    design, rows, posterior = fitted.design, fitted.source.rows, fitted.posterior.taken(draws)
    parts = [posterior.weights[:, span] for span in design.spans]
    for at, field in fields_of(design).items():
        if field.latent:
            continue
        if field.count > MOST_LATENT:
            raise Error(
                f"This needs draws of {field.name} at its {field.count:,} distinct inputs, and the "
                f"limit is {MOST_LATENT:,}. Use compare() on fits from update() to test the terms."
            )
        neighbours = field.neighbours or FIRST_NEIGHBOURS * (field.count > MOST_LATENT_EXACT)
        design = with_field(design, fitted.source, at, neighbours or None, fitted.typical, True)
        sites = fields_of(design)[at].sites(design.features(rows, field.keys))
        first = np.unique(sites, return_index=True)[1]
        parts[at] = FieldDraws(fitted, at).at(rows.take(first), draws, None).T
    return replace(fitted, design=design, posterior=replace(posterior, weights=np.hstack(parts)))
