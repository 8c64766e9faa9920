"""Draw the pictures in docs/images/, each from the example at the top of its page."""

import contextlib
import io
import re
import sys

import matplotlib.pyplot as plt
from gallery import DOTS_PER_INCH, ROOT, save_small
from matplotlib.figure import Figure

from gpformula import Fit

# By page: each picture's name, and the expression that draws it after the page's first example.
PICTURES = {
    "index": {"curves": 'fit.conditional_effects("age", by="sex").plot(points=True)'},
    "results": {
        "effects": 'fit.conditional_effects("age", by="sex").plot(points=True)',
        "components": "fit.components(center=True).plot()",
        "contrasts": 'fit.contrasts("sex", along="age").plot()',
        "average_effects": 'fit.average_effects("age", by="sex").plot()',
        "residuals": 'fit.update("y ~ age + sex").plot_residuals()',
        "two_axes": "side_by_side(fit)",
        "traces": 'fit.plot(["sigma", "sd[1|id]"])',
        "basis": "fit.diagnostics().plot()",
    },
    "priors": {"prior_replicates": "model.sample(prior_only=True, seed=1).pp_check(seed=1)"},
    "comparing": {"reduction": "curve.reduce(seed=1).plot()", "backtest": "past.plot()"},
}


def side_by_side(fit: Fit) -> Figure:
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
    fit.slopes("age").plot(ax=left)
    fit.pp_check(ax=right, seed=1)
    return figure


def draw(page: str) -> None:
    text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
    namespace = {"__name__": "__main__", "side_by_side": side_by_side}
    first, *later = re.findall(r"^```python\n(.*?)^```", text, re.M | re.S)
    for example in (first, *(each for each in later if ".backtest(" in each)):
        exec(example, namespace)
    for name, expression in PICTURES[page].items():
        picture = io.BytesIO()
        eval(expression, namespace).savefig(picture, dpi=DOTS_PER_INCH)
        save_small(picture, ROOT / "docs" / "images" / f"{name}.png")
        print(f"docs/images/{name}.png", flush=True)
    plt.close("all")


if __name__ == "__main__":
    plt.switch_backend("agg")
    with contextlib.chdir(ROOT):
        for page in sys.argv[1:] or PICTURES:
            draw(page)
