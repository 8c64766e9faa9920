"""Dense roots in Stan. Block t has `L_t`: a matrix, or an array of one per copy if they differ.

Its entries of `v` are 1. They are the variances of z, which these lines turn into weights.
"""

from collections.abc import Iterable
from typing import cast

from gpformula.compiler.program import Writer
from gpformula.design import Block, Design
from gpformula.design.blocks.base import ModelBlock


def has_dense_root(block: Block) -> bool:
    """Programs are written for the formula's own blocks only."""
    return cast(ModelBlock, block).dense


def declare_root(writer: Writer, block: Block, tag: str, root: str) -> list[str]:
    copies, width = writer.give(f"C_{tag}", block.copies), writer.give(f"K_{tag}", block.width)
    kind = f"matrix[{width}, {width}]"
    ones = f"vector[M_{tag}] v_{tag} = rep_vector(1, M_{tag});"
    if block.exchangeable:
        return [f"{kind} L_{tag} = {root};", ones]
    return [f"array[{copies}] {kind} L_{tag};", *each_copy(tag, f"L_{tag}[c] = {root};"), ones]


def each_copy(tag: int | str, *statements: str) -> list[str]:
    return [f"for (c in 1:C_{tag}) {{", *(f"  {each}" for each in statements), "}"]


def run_of(first: str, tag: int | str) -> str:
    """The indices of copy `c`, for a block that starts at `first`."""
    return f"({first} + (c - 1) * K_{tag}):({first} + c * K_{tag} - 1)"


def correlate_weights(writer: Writer, design: Design) -> list[str]:
    """Statements that multiply the z in `w` by their dense roots, or link its copies."""
    lines = []
    for tag, (block, span) in enumerate(zip(design.blocks, design.spans, strict=True), start=1):
        term = cast(ModelBlock, block)
        if not (term.dense or term.linked):
            continue
        first = writer.give(f"first_{tag}", span.start + 1)
        own = f"w[{first}:({first} + M_{tag} - 1)]"
        if term.linked:
            lines.append(f"{own} = {writer.use(term.stan_linked(str(tag), own))};")
        elif block.exchangeable:
            lines.append(f"{own} = to_vector(L_{tag} * to_matrix({own}, K_{tag}, C_{tag}));")
        else:
            own = f"w[{run_of(first, tag)}]"
            lines += each_copy(tag, f"{own} = L_{tag}[c] * {own};")
    return lines


def root_sums(
    writer: Writer, design: Design, name: str, places: Iterable[tuple[int, int, int]]
) -> list[str]:
    """Statements that make `name`, which holds cross-products of weights' columns, those of z's.

    Each of `places` is a block's position, its first column, and its number of runs there.
    """
    lines = []
    for at, start, runs in places:
        if not has_dense_root(block := design.blocks[at]):
            continue
        writer.include("rooted")
        tag = at + 1
        first = writer.give(f"{name}_from_{tag}", start + 1)
        if block.exchangeable:
            count = writer.give(f"{name}_runs_{tag}", runs)
            lines.append(f"{name} = rooted({name}, L_{tag}, {first}, {count});")
        else:
            start_of_copy = f"{first} + (c - 1) * K_{tag}"
            lines += each_copy(tag, f"{name} = rooted({name}, L_{tag}[c], {start_of_copy}, 1);")
    return lines
