"""All the chains of a fit, run in stacks, on threads where that pays.

A step of a small model costs Python's calls and hardly any arithmetic, so a wide stack is nearly
free. Each chain is therefore forked during warm-up into pieces that run side by side, and their
draws are joined end to end. R-hat on such chains compares the groups of pieces that share a start,
as the nested R-hat of Margossian and others does.
"""

import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpformula.arrays import Array
from gpformula.gaussian.conditional import Parts
from gpformula.samplers.alternating.sweep import Stack, Tuning
from gpformula.samplers.target.target import Target
from gpformula.threads import spread

# A stack has about so many nominal seconds of arithmetic to a step, and at most so many chains.
_STACK_SECONDS, _MOST_STACKED = 2e-3, 40
# The scans of a shrinkage prior multiply a step's calls, which a stack shares, by about this.
_SCAN_CALLS = 3.5
# A piece of a chain has at least this many steps.
_SHORTEST_PIECE = 100


class Trace(NamedTuple):
    """Arrays are chains × draws × their own shape. `density` leaves out the prior and e's."""

    points: Array
    global_: Array
    local: Array
    density: Array
    rates: dict[int | str, float]

    def pooled(self, first: int = 0) -> tuple[Array, Parts]:
        """The points and the weights of all chains as one, from this draw on."""
        count = len(self.points) * (self.points.shape[1] - first)
        points, *weights = (x[:, first:].reshape(count, *x.shape[2:]) for x in self[:3])
        return points, Parts(*weights)

    def joined(self, chains: int, draws: int) -> "Trace":
        """With each chain's pieces end to end."""
        length = self.density.size // chains
        points, global_, local, density = (
            x.reshape(chains, length, *x.shape[2:])[:, :draws] for x in self[:4]
        )
        return Trace(points, global_, local, density, self.rates)


def _stack_size(target: Target) -> int:
    scans = any(mixture.scales for mixture in target.design.mixed)
    return int(np.clip(_STACK_SECONDS * _SCAN_CALLS**scans / target.seconds, 1, _MOST_STACKED))


class Chains:
    """How work is split depends on the model alone, so `workers` does not change the draws."""

    def __init__(self, point: Array, rng: np.random.Generator, workers: int) -> None:
        self.point, self.rng, self._workers, self.count = point, rng, workers, len(point)
        self.advance: Callable[[int], object] | None = None
        self._whitened: Array | None = None
        self._target: Target | None = None

    def fork(self, target: Target, steps: int) -> None:
        """Into enough pieces to fill two stacks, for a run of so many steps to a chain."""
        wanted = -(-min(2 * _stack_size(target), _MOST_STACKED) // self.count)
        self.point, self._whitened = (
            self.point.repeat(max(min(wanted, steps // _SHORTEST_PIECE), 1), axis=0),
            None,
        )

    def run(
        self,
        target: Target,
        tuning: Tuning,
        draws: int,
        thin: int = 1,
        step: Callable[[Stack], object] | None = None,
        counted: bool = True,
    ) -> Trace:
        """Each piece takes its share of a chain's `draws`, with `thin` sweeps or steps to each.

        Only a `counted` run moves the progress bar.
        """
        pieces, layout, stop = len(self.point), target.layout, threading.Event()
        shape = pieces, -(-draws * self.count // pieces)
        sizes = self.point.shape[1:], (layout.global_width,), layout.local_shape, ()
        points, global_, local, density = (np.empty((*shape, *size)) for size in sizes)
        start = self._whitened if target is self._target else None

        @np.errstate(all="ignore")
        def run_stack(job: tuple[Array, np.random.Generator]) -> Stack:
            own, rng = job
            stack = Stack(
                target, tuning, self.point[own], None if start is None else start[own], rng
            )
            share = np.diff(np.array([own[0], own[-1] + 1]) * draws * self.count // pieces)
            for at, done in enumerate(np.diff(np.arange(shape[1] + 1) * share // max(shape[1], 1))):
                for _ in range(thin):
                    if stop.is_set():
                        return stack
                    (step or Stack.sweep)(stack)
                placed = stack.placed()
                points[own, at], (global_[own, at], local[own, at]) = stack.point(), placed.weights
                density[own, at] = stack.state.given.evidence + placed.remainder
                if counted and self.advance:
                    self.advance(int(done))
            return stack

        members = np.array_split(np.arange(pieces), -(-pieces // _stack_size(target)))
        jobs = list(zip(members, self.rng.spawn(len(members)), strict=True))
        stacks = list(spread(run_stack, jobs, min(self._workers, len(jobs)), np.inf, stop))
        self.point, self._target = np.concatenate([stack.point() for stack in stacks]), target
        if not target.exact:
            self._whitened = np.concatenate([stack.placed().whitened for stack in stacks])
        names = dict.fromkeys(name for stack in stacks for name, x in stack.rates.items() if x)
        rates = {
            name: float(np.mean([x for stack in stacks for x in stack.rates[name]]))
            for name in names
        }
        return Trace(points, global_, local, density, rates)
