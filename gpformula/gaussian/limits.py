"""The sizes past which a model is refused, before anything large is allocated."""

from gpformula.design import Design
from gpformula.errors import DataError
from gpformula.gaussian.solvers.choice import MOST_GLOBAL, choose_layout

MOST_WEIGHTS = 100_000

MOST_LEVEL_STATISTICS = 2e8
MOST_BASIS_ENTRIES = 5e7


def check_size(design: Design, rows: int) -> None:
    if not design.blocks:
        return
    largest = max(design.blocks, key=lambda block: block.size)
    problem = None
    if design.size > MOST_WEIGHTS:
        problem = f"has {design.size:,} weights; the limit is {MOST_WEIGHTS:,}"
    elif (layout := choose_layout(design, rows)).global_width > MOST_GLOBAL:
        largest = max((design.blocks[at] for at in layout.global_), key=lambda block: block.size)
        problem = (
            f"has {layout.global_width:,} weights that cannot be handled level by level; "
            f"the limit is {MOST_GLOBAL:,}"
        )
    elif layout.numbers > MOST_LEVEL_STATISTICS:
        problem = f"needs {layout.numbers:.1e} statistics; the limit is {MOST_LEVEL_STATISTICS:.0e}"
    elif (entries := basis_entries(design, rows)) > MOST_BASIS_ENTRIES:
        problem = (
            f"has {entries:.1e} rows × basis functions; the limit for a family that is not "
            f"gaussian is {MOST_BASIS_ENTRIES:.0e}"
        )
    if problem:
        times = "fewer distinct times (round them), " * getattr(largest, "linked", False)
        raise DataError(
            f"The model {problem}. Simplify {largest.name} ({largest.size:,} weights): "
            f"{times}a smaller k, fewer inputs or factors, or fewer levels."
        )


def basis_entries(design: Design, rows: int) -> float:
    """The numbers that Stan must hold to visit every row; none if the weights are collapsed."""
    return 0 if design.likelihood.collapsible else rows * sum(b.row_width for b in design.blocks)
