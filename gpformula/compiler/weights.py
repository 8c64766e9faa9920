"""How a program that visits rows gets its weights from roughly standard normal parameters."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpformula.arrays import Array
from gpformula.compiler.hyperparameters import pinned_line, prior_mean, variance_lines
from gpformula.compiler.program import Writer, vector
from gpformula.compiler.roots import correlate_weights, each_copy, run_of
from gpformula.compiler.sparse import field_lines, sparse_weights
from gpformula.design import Design


def _mapped(tag: int, index: str, count: str, call: str) -> list[str]:
    """`call` gives the weights, and then their log prior with the log Jacobian of their map."""
    return [
        f"vector[{count} + 1] mapped_{tag} = {call};",
        f"w[{index}] = head(mapped_{tag}, {count});",
        f"log_prior_of_e += mapped_{tag}[{count} + 1];",
    ]


@dataclass(frozen=True, eq=False)
class Stage(ABC):
    """Some weights, mapped so as to be standard normal if their likelihood were a quadratic.

    That quadratic has the curvature `gram`, and the slope `shift + pull @ known` at zero, where
    `known` is the weights `given`, which earlier stages made, and then any ordinal thresholds.
    The map is exact whatever these are: a poor quadratic costs only speed.
    """

    index: Array
    gram: Array
    shift: Array
    given: Array
    pull: Array

    @abstractmethod
    def _call(self, writer: Writer, tag: int, slope: str) -> str: ...

    def lines(self, writer: Writer, design: Design, tag: int) -> list[str]:
        slope = self._slope(writer, design, tag)
        return _mapped(tag, f"stage_{tag}", f"n_stage_{tag}", self._call(writer, tag, slope))

    def _slope(self, writer: Writer, design: Design, tag: int) -> str:
        index = writer.give(f"stage_{tag}", self.index + 1)
        slope = writer.give(f"shift_{tag}", self.shift, f"n_{index}")
        known = [f"w[{writer.give(f'given_{tag}', self.given + 1)}]"] if len(self.given) else []
        known += [vector(design.thresholds)] if design.thresholds else []
        if known:
            pull = writer.give(f"pull_{tag}", self.pull)
            slope += f" + {pull} * " + (
                f"append_row({', '.join(known)})" if known[1:] else known[0]
            )
        return slope


class FullStage(Stage):
    """Runs of weights that share one prior, one matrix `gram`, and so one factorisation."""

    def _declare(self, writer: Writer, tag: int) -> str:
        gram = writer.give(f"gram_{tag}", (self.gram + self.gram.T) / 2)
        copies = writer.give(f"copies_{tag}", len(self.index) // len(self.gram))
        writer.parameters.append(f"matrix[rows_{gram}, {copies}] e_{tag};")
        writer.whitened[f"e_{tag}"] = (len(self.gram), writer.data[copies])
        return gram

    def _call(self, writer: Writer, tag: int, slope: str) -> str:
        writer.include("transport")
        gram = self._declare(writer, tag)
        return f"transport(e_{tag}, {gram}, {slope}, v[stage_{tag}[1:rows_{gram}]])"


@dataclass(frozen=True, eq=False)
class RootStage(FullStage):
    """All weights of the design's block at position `block`, which has a dense root."""

    block: int

    def lines(self, writer: Writer, design: Design, tag: int) -> list[str]:
        writer.include("transport_root")
        slope, gram = self._slope(writer, design, tag), self._declare(writer, tag)
        of = self.block + 1
        if design.blocks[self.block].exchangeable:
            call = f"transport_root(e_{tag}, {gram}, {slope}, L_{of})"
            return _mapped(tag, f"stage_{tag}", f"n_stage_{tag}", call)
        run = run_of("1", of)
        call = f"transport_root(e_{tag}[:, c:c], {gram}, slope_{tag}[{run}], L_{of}[c])"
        own = run_of(writer.give(f"first_{of}", int(self.index[0]) + 1), of)
        loop = each_copy(of, *_mapped(tag, own, f"K_{of}", call))
        return [f"vector[M_{of}] slope_{tag} = {slope};", *loop]


class DiagonalStage(Stage):
    """Weights mapped one by one; `gram` is a vector."""

    def _call(self, writer: Writer, tag: int, slope: str) -> str:
        writer.include("transport_each")
        gram = writer.give(f"gram_{tag}", self.gram, f"n_stage_{tag}")
        writer.parameters.append(f"vector[n_stage_{tag}] e_{tag};")
        writer.whitened[f"e_{tag}"] = (len(self.index),)
        return f"transport_each(e_{tag}, {gram}, {slope}, v[stage_{tag}])"


def write_weights(writer: Writer, design: Design, stages: Sequence[Stage] | None) -> None:
    """Declares `w`. With no `stages` it is non-centred."""
    lines = [*variance_lines(writer, design), *pinned_line(writer, design, "w")]
    if stages is None:
        normal = np.setdiff1d(np.arange(design.size), [*design.pinned, *sparse_weights(design)])
        if len(normal):
            writer.give("latent", normal + 1)
            writer.parameters.append("vector[n_latent] z;")
            writer.whitened["z"] = (len(normal),)
            writer.model.append("target += std_normal_lpdf(z);")
            lines.append("w[latent] = sqrt(v[latent]) .* z;")
            lines += correlate_weights(writer, design)
    else:
        writer.transformed.append("real log_prior_of_e = 0;")
        writer.model.append("target += log_prior_of_e;")
        for tag, stage in enumerate(stages, start=1):
            lines += stage.lines(writer, design, tag)
    lines += field_lines(writer, design)
    lines.append(f"w += {prior_mean(writer, design)};")
    writer.transformed += ["vector[M] w = rep_vector(0, M);", "{", *(f"  {x}" for x in lines), "}"]
