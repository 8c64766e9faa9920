"""Results as Markdown."""

import numpy as np


def _cell(value):
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return str(value).replace("|", r"\|")


def say(text):
    print(text, end="\n\n", flush=True)


def show(rows):
    """Print dicts as one table. A column in which no row has a value is left out."""
    names = dict.fromkeys(name for row in rows for name in row)
    names = [name for name in names if any(row.get(name) is not None for row in rows)]
    lines = [names, ["---"] * len(names), *([_cell(row.get(n)) for n in names] for row in rows)]
    say("\n".join(f"| {' | '.join(line)} |" for line in lines))
