"""From rows of the data to the observations that a likelihood sees.

Solvers, samplers and the Stan program know observations alone. A row may give one, several or
none, and each knows its row, by which results are summed.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.design.inputs.response import Outcome
from gpformula.families import Likelihood, Response


class Split(NamedTuple):
    """Says that the predictors at the observations follow from those at a few `inputs`.

    They are those at `level`, plus those at `to`, less those at `origin[to]`. Every `level` is
    before every `to`. Only a Poisson likelihood with the log link is split.
    """

    inputs: Rows
    level: Array
    to: Array
    origin: Array


class ObservationSet(NamedTuple):
    """Observations of one likelihood. Their predictors are the model's at `inputs`."""

    likelihood: Likelihood
    response: Response
    inputs: Rows
    #: Each one's position among the rows of the data.
    row: Array
    split: Split | None = None


class RowMap(Protocol):
    """Fixed at training, and able to map any rows."""

    def observations(
        self, likelihood: Likelihood, response: Response, rows: Rows
    ) -> ObservationSet:
        """From the likelihood and the response as the rows of the data have them."""

    def finer(self, outcome: Outcome, rows: Rows) -> "RowMap | None":
        """A closer approximation for these rows; None if there is none, or no need."""


@dataclass(frozen=True)
class EachRow:
    """A row is one observation."""

    def observations(
        self, likelihood: Likelihood, response: Response, rows: Rows
    ) -> ObservationSet:
        return ObservationSet(likelihood, response, rows, np.arange(len(rows)))

    def finer(self, outcome: Outcome, rows: Rows) -> None:
        return None
