"""The posterior of arithmetic on labelled parameters, and the probability of a claim about it."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from gpformula.errors import Error
from gpformula.formula.claims import evaluate_claim
from gpformula.results.fitted import Fitted
from gpformula.results.intervals import summarise_draws


def hypothesis_table(fitted: Fitted, hypotheses: str | Iterable[str], prob: float) -> pd.DataFrame:
    texts = list(hypotheses) if pd.api.types.is_list_like(hypotheses) else [hypotheses]
    if not texts or not all(isinstance(text, str) for text in texts):
        raise Error(f'A hypothesis is text such as "x > 0", or a list of such, not {hypotheses!r}.')
    claims = [evaluate_claim(str(text), fitted.reported) for text in texts]
    summary = summarise_draws(np.column_stack([claim.quantity for claim in claims]), prob)
    chances = [np.nan if claim.holds is None else claim.holds.mean() for claim in claims]
    return pd.DataFrame({**summary, "probability": chances}, pd.Index(texts, name="hypothesis"))
