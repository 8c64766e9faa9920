"""Stan's program for a Gaussian response, with the weights integrated out."""

import numpy as np

from gpformula.arrays import Array
from gpformula.compiler.hyperparameters import (
    declare_hyperparameters,
    pinned_line,
    prior_mean,
    variance_lines,
)
from gpformula.compiler.program import Program, Writer
from gpformula.compiler.roots import root_sums
from gpformula.gaussian.solvers.base import Solver


class CollapsedWriter(Writer):
    """It starts with the priors. A solver adds its elimination, and `collapse` the rest."""

    def __init__(self, solver: Solver) -> None:
        super().__init__()
        self._layout, design = solver.layout, solver.layout.design
        self.give("count", float(solver.count), note="rows, or the sum of their weights")
        self.give("M", design.size, note="weights")
        declare_hyperparameters(self, design)
        self.model += [
            *variance_lines(self, design),
            f"vector[M] m = {prior_mean(self, design)};",
            *pinned_line(self, design, "m"),
            f"real noise = {f'square({design.noise})' if design.noise else 1};",
            "vector[M] ratio = v / noise;",
            "target += -0.5 * count * log(noise);",
        ]
        self.give("Q", self._layout.global_width, note="weights that all rows share")

    def give_sums(self, sums: Array) -> str:
        return self.give("sums", (sums + sums.T) / 2, "Q + 1, Q + 1", "cross-products of [X, y]")

    def collapse(self, sums: str, summary: str) -> Program:
        """Integrates out the global weights, whose columns have these cross-products."""
        layout = self._layout
        # Decided here, since stanli runs a function with an early return many times slower.
        if not layout.global_width:
            self.model.append(f"target += -0.5 * sum({sums}) / noise;")
        else:
            some = f"[{self.give('shared', layout.global_index + 1, 'Q')}]" if layout.local else ""
            spans = zip(layout.global_, layout.global_spans, strict=True)
            places = [(at, span.columns.start, span.copies) for at, span in spans]
            if lines := root_sums(self, layout.design, "sums_z", places):
                self.model += [f"matrix[Q + 1, Q + 1] sums_z = {sums};", *lines]
                sums = "sums_z"
            free = np.flatnonzero(~np.isin(layout.global_index, list(layout.design.pinned)))
            arguments = f"m{some}, ratio{some}, noise"
            if 0 < len(free) < layout.global_width:
                self.include("collapsed_some")
                index = self.give("not_pinned", free + 1)
                call = f"collapsed_some({sums}, {arguments}, {index})"
            else:
                self.include("collapsed")
                call = f"collapsed({sums}, {arguments})"
            self.model.append(f"target += {call};")
        return self.finish("collapsed" + layout.description, summary)
