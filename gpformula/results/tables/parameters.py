"""Tables of the labelled parameters, and of the varying terms' levels."""

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.design import TermBlock
from gpformula.design.inputs.groupings import Grouping
from gpformula.results.fitted import Fitted
from gpformula.results.intervals import COLUMNS, summarise_draws
from gpformula.samplers.diagnostics.convergence import convergence
from gpformula.samplers.posterior import Posterior


def mixing_table(posterior: Posterior, draws: Array) -> dict[str, Array]:
    """For draws × columns. Importance sampling has no chains: its ESS stands for the bulk's.

    Imputed tables differ by design, so the R-hat is the worst table's, and their ESS add up.
    """
    if tables := posterior.by_table:
        pairs = zip(tables, np.split(draws, len(tables)), strict=True)
        r_hat, bulk, tail = zip(*(mixing_table(*pair).values() for pair in pairs), strict=True)
        found = np.fmax.reduce(r_hat), np.sum(bulk, axis=0), np.sum(tail, axis=0)
    elif posterior.importance is None:
        found = convergence(posterior.by_chain(draws))
    else:
        none = np.full(draws.shape[1], np.nan)
        found = none, np.where(np.ptp(draws, axis=0) > 0, posterior.importance.ess, np.nan), none
    return dict(zip(("r_hat", "ess_bulk", "ess_tail"), found, strict=True))


def summary_table(fitted: Fitted, prob: float) -> pd.DataFrame:
    draws = np.column_stack(list(fitted.reported.values()))
    columns = summarise_draws(draws, prob) | mixing_table(fitted.posterior, draws)
    return pd.DataFrame(columns, index=pd.Index(list(fitted.reported), name="label"))


def draws_table(fitted: Fitted) -> pd.DataFrame:
    settings = fitted.posterior.settings
    index = pd.MultiIndex.from_product(
        [range(settings.chains), range(settings.draws)], names=["chain", "draw"]
    )
    return pd.DataFrame(fitted.reported, index=index, copy=True)


def group_draws(fitted: Fitted) -> dict[str, tuple[Grouping, Array]]:
    """Per varying term, its grouping and draws × levels of its effects, in the data's units."""
    design, found = fitted.design, {}
    units = {predictor.name: predictor.scale.unit for predictor in design.predictors}
    for block, span in zip(design.blocks, design.spans, strict=True):
        if isinstance(block, TermBlock) and block.varying and block.outer:
            grouping = design.inputs[block.outer.key]
            assert isinstance(grouping, Grouping)
            curves = block.curves(fitted.posterior.weights[:, span])
            for piece in block.pieces:
                effects = curves[..., piece.columns][..., 0]
                found[piece.name] = grouping, units[block.predictor] / piece.unit * effects
    return found


def _levels(fitted: Fitted, grouping: Grouping) -> pd.Series:
    """In the column's own type, so that they merge with the data; text for several columns."""
    if len(grouping.factors) > 1:
        return pd.Series(grouping.names)
    return pd.Series(fitted.design.schema.factors[grouping.factors[0]].display(grouping.names))


def group_table(fitted: Fitted, prob: float) -> pd.DataFrame:
    tables = [
        pd.DataFrame(
            {
                "term": name,
                "group": grouping.text,
                "level": _levels(fitted, grouping),
                **summarise_draws(draws, prob),
            }
        )
        for name, (grouping, draws) in group_draws(fitted).items()
    ]
    if len({table["level"].dtype for table in tables}) > 1:
        # Otherwise one term's floats would turn another's integers into floats too.
        tables = [table.astype({"level": object}) for table in tables]
    empty = pd.DataFrame(columns=["term", "group", "level", *COLUMNS])
    return pd.concat(tables, ignore_index=True) if tables else empty
