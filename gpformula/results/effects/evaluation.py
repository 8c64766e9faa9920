"""From draws at a grid's rows to a panel."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpformula.arrays import Array
from gpformula.results.intervals import COLUMNS, summarise_draws
from gpformula.results.panel import Dimension, Panel
from gpformula.results.prediction.kinds import Kind, class_values, warn_of_undefined
from gpformula.results.prediction.latent import Latent


def summarised(
    latent: Latent, count: int, draws_at: Callable[[slice], Array], prob: float
) -> dict[str, Array]:
    """`draws_at` gives draws × rows, or draws × rows × classes, for a span of `count` rows."""
    likelihood = latent.fitted.design.likelihood
    depth = 2 * max(len(likelihood.classes), len(likelihood.predictors))
    pieces = [summarise_draws(draws_at(span), prob) for span in latent.chunks(count, depth)]
    summary = {name: np.concatenate([piece[name] for piece in pieces]) for name in COLUMNS}
    warn_of_undefined(int(np.isnan(summary["estimate"]).sum()), likelihood)
    return summary


def with_classes(panel: Panel, kind: Kind) -> Panel:
    """Repeats each row per class, where the summary has an entry for each."""
    if not kind.per_class:
        return panel
    classes = Dimension.of_labels(kind.design.outcome.text, class_values(kind.design))
    row, place = np.divmod(np.arange(len(panel.places) * len(classes)), len(classes))
    return replace(
        panel,
        dimensions=(*panel.dimensions, classes),
        places=np.column_stack([panel.places[row], place]),
        predictors={name: x[row] for name, x in panel.predictors.items()},
        keys={name: x[row] for name, x in panel.keys.items()} | {"class": classes.shown[place]},
    )
