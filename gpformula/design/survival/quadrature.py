"""The likelihood of a hazard, as that of Poisson counts at nodes in time which all rows share.

The hazard is taken to be linear between the nodes, and constant outside them. So a row's time at
risk is divided among the nodes by their hat functions, and so is its event. Dividing both alike
makes their errors cancel on average, and leaves a curve nothing to gain between the nodes.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gpformula.arrays import Array, distinct_rows
from gpformula.columns import Rows
from gpformula.design.inputs.response import Outcome
from gpformula.design.observed import ObservationSet, Split
from gpformula.families import Likelihood, Response
from gpformula.families.builtin.counts import PooledCounts
from gpformula.families.hazards import entry_of

_LEAST_NODES, _MOST_AT_FIRST, _MOST_NODES = 16, 40, 400


def first_count(response: Response) -> int:
    """Interpolation misses about step^2.5 of the baseline, against an sd of events^-0.5."""
    return int(np.clip(8 * response.observed.sum() ** 0.2, _LEAST_NODES, _MOST_AT_FIRST))


def place_nodes(response: Response, count: int) -> Array:
    """About so many, from the first time to the last: half evenly in √time, and half by the events.

    The latter crowd towards the first events, where a hazard may change without bound. A node
    moves onto a recorded time that is near, so that none resolves more than the clock did.
    """
    times, events = np.unique(response.values), np.sort(response.values[response.observed])
    grid = np.union1d(times, np.linspace(times[0] ** 0.5, times[-1] ** 0.5, 4 * count)[1:-1] ** 2)
    root = np.sqrt(grid) - np.sqrt(grid[0])
    share = np.cbrt(np.searchsorted(events, grid, "right") / len(events)) + root / root[-1]
    nodes = np.interp(np.linspace(share[0], share[-1], count), share, grid)
    nearest = times[np.rint(np.interp(nodes, times, np.arange(len(times)))).astype(int)]
    return np.unique(np.where(abs(nearest - nodes) <= np.median(np.diff(times)), nearest, nodes))


@dataclass(frozen=True, eq=False)
class Quadrature:
    """A row map. Time is `unit` times the data's `column`, and `count` nodes were asked for.

    No row was at risk before `origin`. `strata` are the factors whose levels have baselines of
    their own. `companions` are the columns that terms read together with time.
    """

    column: str
    unit: float
    nodes: Array
    count: int
    origin: float
    strata: tuple[str, ...]
    companions: tuple[str, ...]

    def hats(self, times: Array) -> Array:
        """Times × nodes: the weights that interpolate."""
        position = np.interp(times, self.nodes, every := np.arange(len(self.nodes)))
        return np.asarray(np.maximum(1 - abs(position[:, None] - every), 0))

    def integrals(self, start: Array, stop: Array) -> Array:
        """Ranges × nodes: the integrals of `hats`."""
        nodes, widths = self.nodes, np.diff(self.nodes)
        low, high = (np.clip((x[:, None] - nodes[:-1]) / widths, 0, 1) for x in (start, stop))
        covered, middle = (high - low) * widths, (low + high) / 2
        found = np.zeros((len(stop), len(nodes)))
        found[:, :-1] += covered * (1 - middle)
        found[:, 1:] += covered * middle
        found[:, 0] += np.minimum(stop, nodes[0]) - np.minimum(start, nodes[0])
        found[:, -1] += np.maximum(stop, nodes[-1]) - np.maximum(start, nodes[-1])
        return found

    def at(self, rows: Rows, row: Array, node: Array) -> Rows:
        """These rows, each at the time of a node."""
        taken = replace(rows, index=pd.RangeIndex(len(rows))).take(row)
        return replace(taken, numbers=taken.numbers | {self.column: self.nodes[node] / self.unit})

    def at_every_node(self, rows: Rows, row: Array) -> Rows:
        place, node = np.divmod(np.arange(len(row) * len(self.nodes)), len(self.nodes))
        return self.at(rows, row[place], node)

    def curves(self, rows: Rows) -> tuple[Array, Array]:
        """Codes that are equal for rows whose hazards are proportional, and a row of each."""
        columns = (
            x[name] for name in self.companions for x in (rows.numbers, rows.codes) if name in x
        )
        return distinct_rows((np.nan_to_num(x, nan=np.inf) for x in columns), len(rows))

    def _split(self, rows: Rows, row: Array, node: Array) -> Split:
        """Each row at the first node, then one row of each curve at every node."""
        (curve, first), count, size = self.curves(rows), len(rows), len(self.nodes)
        place, along = np.divmod(np.arange(len(first) * size), size)
        inputs = self.at(rows, np.r_[:count, first[place]], np.r_[np.zeros(count, int), along])
        origin = np.r_[:count, count + place * size]
        return Split(inputs, row, count + curve[row] * size + node, origin)

    def observations(
        self, likelihood: Likelihood, response: Response, rows: Rows
    ) -> ObservationSet:
        exposure = self.integrals(entry_of(response), response.values)
        events = self.hats(response.values) * response.observed[:, None]
        row, node = np.nonzero(exposure)
        exposure = exposure[row, node]
        rates = Response(
            events[row, node] / exposure, weights=exposure * response.per_trial()[1][row]
        )
        poisson = Likelihood(PooledCounts(), "log", (), ("weights",), False)
        split = self._split(rows, row, node)
        return ObservationSet(poisson, rates, self.at(rows, row, node), row, split)

    def finer(self, outcome: Outcome, rows: Rows) -> "Quadrature | None":
        nodes = place_nodes(outcome.evaluate(rows), count := 2 * self.count - 1)
        same = count > _MOST_NODES or len(nodes) <= len(self.nodes)
        return None if same else replace(self, nodes=nodes, count=count)
