"""The report on each basis: its size, the size it needs, and what it keeps of the prior."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gpformula.design import KernelBlock
from gpformula.design.blocks.markov import MarkovBlock
from gpformula.gaussian.marginal import pick
from gpformula.kernels import Truncated, Warped
from gpformula.results.checks.fields import field_notes, field_problems, field_rows
from gpformula.results.fitted import Fitted
from gpformula.results.prediction.estimand import thinned
from gpformula.sizing.basis import BasisCheck
from gpformula.sizing.stability import MOST_SHIFT, MOST_STRETCH

_COLUMNS = [
    "term",
    "input",
    "k",
    "c",
    "k_needed",
    "c_needed",
    "ok",
    "variance_kept",
    "sdgp_adjusted",
    "approx",
]
_DRAWS, _ROWS = 100, 400


def _variance_kept(fitted: Fitted, block: KernelBlock) -> tuple[float, float]:
    """The share of the prior variance held, over draws and training rows; and the mean sdgp."""
    posterior, rows = fitted.posterior, fitted.source.random_rows
    values = block.by_copy(
        pick(posterior.values, thinned(posterior.count, min(_DRAWS, posterior.count)))
    )
    rows = rows.take(
        np.random.default_rng(0).choice(len(rows), min(_ROWS, len(rows)), replace=False)
    )
    kept = np.ones(())
    for kernel in block.truncated.values():
        features = fitted.design.features(rows, kernel.inputs)
        kept = kept * kernel.variance_at(features, values).mean(axis=-1)
    hypers = (fitted.design.space.by_name[name] for name in block.names_of(block.amplitude))
    return float(kept.mean()), float(np.mean([fitted.reported[each.label] for each in hypers]))


def _markov_rows(fitted: Fitted) -> Iterator[tuple[object, ...]]:
    """The form is exact in time, and its `k` is the number of distinct times."""
    for block in (each for each in fitted.design.blocks if isinstance(each, MarkovBlock)):
        (kept, sdgp), k = _variance_kept(fitted, block), len(block.time.times)
        judged = (
            (np.nan, np.nan, None) if fitted.posterior.settings.prior_only else (k, np.inf, True)
        )
        yield block.name, block.time.key, k, np.inf, *judged, kept, sdgp * kept**0.5, "markov"


def approximation_table(fitted: Fitted) -> pd.DataFrame:
    """Draws from the prior have no data to test a basis on, and so no verdict."""
    rows: list[tuple[object, ...]] = []
    for at, (site, kernel) in enumerate(fitted.design.sized_kernels.items()):
        block, verdict = (
            fitted.design.block_at(site),
            fitted.verdicts[at] if fitted.verdicts else None,
        )
        kept, sdgp = _variance_kept(fitted, block)
        form = "knots" if isinstance(kernel, Warped) else "hsgp"
        for axis, name in enumerate(kernel.axes):
            c = kernel.c[axis] if kernel.bounded else np.nan
            judged: tuple[float, float, bool | None] = (np.nan, np.nan, None)
            if verdict:
                c_needed = verdict.c_needed[axis] if kernel.bounded else np.nan
                judged = (verdict.k_needed[axis], c_needed, verdict.ok)
            rows.append(
                (block.name, name, kernel.k[axis], c, *judged, kept, sdgp * kept**0.5, form)
            )
    order = {block.name: at for at, block in enumerate(fitted.design.blocks)}
    rows = sorted(
        [*rows, *field_rows(fitted), *_markov_rows(fitted)], key=lambda row: order[str(row[0])]
    )
    return pd.DataFrame(rows, columns=_COLUMNS)


def _shown(sizes: tuple[float, ...]) -> str:
    texts = [f"{round(size, 2):g}" for size in sizes]
    return texts[0] if len(set(texts)) == 1 else f"({', '.join(texts)})"


def _moves(verdict: BasisCheck) -> str:
    if verdict.shift / MOST_SHIFT >= verdict.stretch / MOST_STRETCH:
        return f"moves the curve by {verdict.shift:.1f} sd"
    return f"changes the curve's sd by {verdict.stretch:.0%}"


def _problem(name: str, kernel: Truncated, verdict: BasisCheck) -> str:
    sizes = {"k": (verdict.k_needed, kernel.k), "c": (verdict.c_needed, kernel.c)}
    short = {letter: pair for letter, pair in sizes.items() if np.greater(*pair).any()}
    given = ["k"] * (not kernel.auto_k) + ["c"] * (kernel.bounded and not kernel.auto_c)
    if verdict.limited:
        cure = (
            "a basis large enough to settle it would pass the size limit. Give a larger k, "
            "use fewer inputs, keep lscale from short values with a prior, or read the term as "
            "the large-scale part alone."
        )
    else:
        cure = f"leave {' and '.join(given)} out to have {'them' if given[1:] else 'it'} chosen."
    if not (short and given):
        return f"{name} has an unstable basis (k={_shown(kernel.k)} {_moves(verdict)}); {cure}"
    needs = " and ".join(f"{letter} >= {_shown(needed)}" for letter, (needed, _) in short.items())
    used = ", ".join(f"{letter}={_shown(size)}" for letter, (_, size) in short.items())
    return f"{name} needs {needs} ({used} {_moves(verdict)}); {cure}"


def _judged(fitted: Fitted) -> Iterator[tuple[str, Truncated, BasisCheck]]:
    for (site, kernel), verdict in zip(
        fitted.design.sized_kernels.items(), fitted.verdicts, strict=False
    ):
        yield fitted.design.block_at(site).name, kernel, verdict


def basis_problems(fitted: Fitted) -> list[str]:
    bases = (_problem(*judged) for judged in _judged(fitted) if not judged[2].ok)
    return [*bases, *field_problems(fitted)]


def basis_notes(fitted: Fitted) -> list[str]:
    if fitted.posterior.settings.prior_only and fitted.design.sized_kernels:
        return [
            "Draws from the prior give nothing to test a basis on. Where variance_kept is well "
            "below 1, the curves are smoother and smaller than the prior's: raise k or c."
        ]
    return [
        f"A reference basis for {name} would pass the size limit, so its basis was tested "
        "against the largest one allowed."
        for name, _, verdict in _judged(fitted)
        if verdict.ok and verdict.limited
    ] + list(field_notes(fitted))
