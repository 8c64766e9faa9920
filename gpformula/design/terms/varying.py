"""From `(1 + x | g)` to blocks, with their labelled hyperparameters."""

import operator
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from gpformula.arrays import Array, chunks
from gpformula.columns import Need, Role, Rows
from gpformula.design.blocks.kernel import KernelBlock
from gpformula.design.draft import Draft, Side
from gpformula.design.inputs.interactions import Interaction, Slope, learn_interactions
from gpformula.design.priors.mixtures import StudentMixture
from gpformula.design.priors.prior import Prior
from gpformula.design.terms.base import TermBuilder, amplitude_prior, atom_needs
from gpformula.design.terms.correlated import CorrelatedBlock, declare_correlations
from gpformula.design.terms.level_factors import given_covariance
from gpformula.errors import DataError, FormulaError
from gpformula.formula import show, tree
from gpformula.kernels import (
    Identity,
    LevelKernel,
    Multiplier,
)

MOST_STUDENT_LEVELS = 2_000


MOST_SLOPES = 200


def _varying_factor(draft: Draft, term: tree.Varying) -> tuple[LevelKernel, float]:
    if term.matrix is None:
        key, grouping = draft.grouping(term.group)
        if term.student and len(grouping.levels) > MOST_STUDENT_LEVELS:
            raise DataError(
                f"{show(term)} has {len(grouping.levels):,} levels; the limit for "
                f'dist="student" is {MOST_STUDENT_LEVELS:,}. Use normal levels.'
            )
        return Identity(key, len(grouping.levels)), 1.0
    if term.student or len(term.group) > 1:
        raise FormulaError(f"In {show(term)}, cov= goes with one column and normal levels only.")
    return given_covariance(draft, term.group[0], term.matrix)


def _squares(interaction: Interaction, rows: Rows) -> Array:
    parts = (interaction.evaluate(rows.take(span)) for span in chunks(len(rows), interaction.width))
    return sum(((x**2).sum(axis=0) for x in parts), np.zeros(interaction.width))


def slope_columns(
    draft: Draft, terms: Sequence[tree.Linear], intercept: bool, only: str | None = None
) -> list[tuple[str, Multiplier]]:
    """The labels and columns of these linear terms, or of `only` one, to multiply a block by."""
    columns = []
    for interaction in learn_interactions(
        terms, intercept, draft.schema, draft.source, MOST_SLOPES
    ):
        if only not in (None, interaction.term):
            continue
        sizes = np.sqrt(
            draft.source.reduce(partial(_squares, interaction), operator.add) / draft.source.n
        )
        for column, label in enumerate(interaction.labels):
            draft.inputs[f"slope {label}"] = Slope(interaction, column)
            columns.append((label, Multiplier(f"slope {label}", float(sizes[column]) or 1.0)))
    return columns


def _student(draft: Draft, side: Side, name: str, levels: int) -> StudentMixture:
    mixing = StudentMixture(f"mixing_{draft.tag}", levels, f"nu_{draft.tag}")
    keys = [f"nu[{each}]" for each in side.spellings(name)]
    draft.hyper(mixing.nu, keys, Prior("gamma", (2.0, 0.1)), bounds=(1.0, np.inf), start=6.0)
    return mixing


class VaryingBuilder(TermBuilder[tree.Varying]):
    examples = (
        "(1 | {f})",
        "(1 | g)",
        "(1 + {x} | h)",
        "(0 + {x} || g)",
        '(1 + {x} | gr(h, dist="student"))',
        '(1 | gr(g, dist="student"))',
        "(1 | gr(g, cov=A))",
    )

    def needs(self, term: tree.Varying, where: str) -> Iterator[Need]:
        for slope in term.slopes:
            for atom in slope.atoms:
                yield from atom_needs(atom, where)
        yield from (Need(name, Role.FACTOR, where) for name in term.group)

    def prior_classes(self, term: tree.Varying) -> tuple[str, ...]:
        return ("cor",) * (term.correlated and term.intercept + len(term.slopes) > 1)

    def add(self, draft: Draft, side: Side, term: tree.Varying) -> None:
        """A block for the intercept and each column of the slopes, or one for all if correlated."""
        outer, size = _varying_factor(draft, term)
        group = ":".join(show(tree.Column(name)) for name in term.group)
        columns: list[tuple[str, Multiplier | None]] = [("1", None)] if term.intercept else []
        columns += slope_columns(draft, term.slopes, term.intercept)
        effects, slopes = zip(*columns, strict=True)
        names = tuple(f"{side.prefix}{effect}|{group}" for effect in effects)

        def declare_sd(sd: str, name: str, slope: Multiplier | None) -> str:
            unit = side.scale.unit / size / (slope.unit if slope else 1.0)
            keys = [*(f"sd[{each}]" for each in side.spellings(name)), *side.classes("sd")]
            return draft.hyper(sd, keys, amplitude_prior(unit), unit, start=unit / 2).name

        if term.correlated and len(columns) > 1:
            sds = [f"sd_{draft.tag}_{at + 1}" for at in range(len(columns))]
            own = (
                tuple(map(declare_sd, sds, names, slopes)),
                *declare_correlations(draft, side, effects, group),
            )
            name = f"{side.prefix}{', '.join(effects)}|{group}"
            mixing = _student(draft, side, name, outer.levels) if term.student else None
            draft.blocks.append(
                CorrelatedBlock(name, side.predictor, names, slopes, *own, outer, mixing)
            )
            return
        for name, slope in zip(names, slopes, strict=True):
            sd, inner = declare_sd(f"sd_{draft.tag}", name, slope), (slope,) if slope else ()
            mixing = _student(draft, side, name, outer.levels) if term.student else None
            draft.blocks.append(
                KernelBlock(name, side.predictor, sd, inner, outer, mixing=mixing, varying=True)
            )
