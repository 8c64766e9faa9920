"""A report of facts, tables and sentences, as text and as HTML."""

from collections.abc import Sequence
from html import escape
from textwrap import fill

import numpy as np
import pandas as pd

from gpformula.columns import Source, tables_of
from gpformula.design import Design
from gpformula.families.censoring import count_censoring

_MOST_ROWS = 60
_FORMATS = {"r_hat": ".3f", "ess_bulk": ".0f", "ess_tail": ".0f", "variance_kept": ".3f"}


def _number(value: float, resolution: float = np.nan) -> str:
    """Four digits, or as many as it takes to show a tenth of `resolution`."""
    digits = 4
    if resolution > 0 and np.isfinite(value) and abs(value) > resolution:
        digits = int(np.clip(np.log10(abs(value) / resolution) + 3, 4, 15))
    text = f"{value:.{digits}g}"
    return f"{value:.0f}" if "e+" in text and abs(value) < 1e9 else text


def _cells(table: pd.DataFrame) -> pd.DataFrame:
    resolutions = table["sd"] if "sd" in table else np.full(len(table), np.nan)

    def cell(column: str, value: object, resolution: float) -> str:
        if value is None or not isinstance(value, float) or np.isnan(value):
            return "" if pd.isna(value) else str(value)
        return format(value, _FORMATS[column]) if column in _FORMATS else _number(value, resolution)

    pairs = {name: zip(table[name], resolutions, strict=True) for name in table}
    return pd.DataFrame(
        {name: [cell(name, *pair) for pair in pairs[name]] for name in table}, table.index
    )


def _html(text: str) -> str:
    # A notebook would hand text between two dollar signs to MathJax.
    return escape(text).replace("$", "<span>$</span>")


class Report:
    def __init__(self, facts: dict[str, str]) -> None:
        width = max(map(len, facts)) + 1
        lines = (
            f"{key + ':':>{width}} " + x.replace("\n", "\n" + " " * (width + 1))
            for key, x in facts.items()
        )
        self._text = ["\n".join(lines)]
        rows = (
            f'<tr><th style="text-align:right">{_html(key)}</th>'
            f'<td style="text-align:left;white-space:pre-wrap">{_html(value)}</td></tr>'
            for key, value in facts.items()
        )
        self._html = [f"<table>{''.join(rows)}</table>"]

    def table(self, title: str, table: pd.DataFrame, most: int = _MOST_ROWS) -> None:
        if len(table) > most:
            half = most // 2
            title += f" (the first and last {half} of {len(table):,})"
            table = pd.concat([table[:half], table[-half:]])
        cells = _cells(table)
        with pd.option_context("display.max_colwidth", None):
            self._text.append(f"{title}\n{cells.to_string(index_names=False, sparsify=False)}")
            html = cells.to_html(index_names=False, sparsify=False, border=0, escape=True)
        self._html.append(f"<p><b>{_html(title)}</b></p>{html.replace('$', '<span>$</span>')}")

    def sentences(self, title: str, sentences: Sequence[str]) -> None:
        if sentences:
            wrapped = (
                fill(each, 100, initial_indent="- ", subsequent_indent="  ") for each in sentences
            )
            self._text.append("\n".join([title, *wrapped]))
            items = "".join(f"<li>{_html(each)}</li>" for each in sentences)
            self._html.append(f"<p><b>{_html(title)}</b></p><ul>{items}</ul>")

    def text(self) -> str:
        return "\n\n".join(self._text)

    def html(self) -> str:
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(self._html)}</div>'


def model_facts(design: Design, source: Source) -> dict[str, str]:
    facts = {
        "Formula": "\n".join(design.formula),
        "Family": design.likelihood.describe(),
        "Rows": f"{source.n:,}",
    }
    if (count := len(tables_of(source))) > 1:
        facts["Tables"] = f"{count}, imputed"
    for _, block, _ in design.placed:
        for key, fact in block.facts(design.inputs, design.schema).items():
            facts[key] = f"{facts[key]}\n{fact}" if key in facts else fact
    if indicator := design.outcome.parts.get("cens"):
        facts["Rows"] += f" ({count_censoring(indicator.evaluate(source.rows))})"
        if doubt := design.outcome.doubt(source.rows, design.likelihood):
            facts["Warning"] = fill(doubt, 90)
    return facts
