"""The names that a formula may call, and advice for spellings from other packages."""

from collections.abc import Iterable

from gpformula.errors import suggestion

TRANSFORMS = (
    *("log", "log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs"),
    *("sin", "cos", "tan", "tanh", "logit", "I", "scale", "center"),
)
#: What a non-linear formula has besides, with the arguments of each.
NONLINEAR_FUNCTIONS = {
    **dict.fromkeys(("inv_logit", "softplus"), ("x",)),
    **dict.fromkeys(("min", "max"), ("a", "b")),
    "where": ("condition", "a", "b"),
}
EXPANSION_OPTIONS = {
    "poly": ("degree", "raw"),
    "bs": ("df", "knots", "degree", "include_intercept", "lower_bound", "upper_bound"),
    "cr": ("df", "knots", "lower_bound", "upper_bound", "constraints"),
    "te": ("df",),
}
KERNELS = ("gp", "zs", "compsym", "gr", "mask")
ADDITIONS = ("trials", "cens", "trunc", "weights", "se")
SMOOTHS = ("s", "t2", "mo")
FUNCTIONS = (
    *TRANSFORMS,
    *EXPANSION_OPTIONS,
    *KERNELS,
    *SMOOTHS,
    *ADDITIONS,
    "C",
    "offset",
    "ar",
    "car",
    "strata",
)

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
BOOLEANS = {"True": True, "TRUE": True, "False": False, "FALSE": False}

_COMPUTE = f"Compute it as a column of the data. The transforms are {', '.join(TRANSFORMS)}."
_FACTOR = "Write C(g) to read a column as a factor."
_ONE_RESPONSE = "A model has one response; for counts out of a total write y | trials(n)."
_FUNCTION_CURES = {
    "ti": "Write gp(x):gp(z) for a smooth interaction.",
    "ns": "Write cr(x, df=5) for a natural cubic spline.",
    "cc": 'Write s(x, bs="cc") or gp(x, cov="periodic", period=...) for a cyclic curve.',
    "hsgp": "Write gp(x), with k= in place of m=.",
    "gp_ns": "Write gp(x, warp=True).",
    "gp_vm": "Write gp(t, onset=0, warp=True).",
    "categ": "Write (1 | g) for an offset per level, or gp(x, by=g) for a curve per level.",
    "zerosum": "Write zs(g).",
    "factor": _FACTOR,
    "as.factor": _FACTOR,
    "as.numeric": "Write I(x) to read a column as a number.",
    "relevel": 'Write C(g, reference="b").',
    "Q": "Put an unusual column name in backticks, as in `dose mg`.",
    "ln": "Write log(x).",
    "ifelse": "With nl=True, write where(condition, a, b).",
    **dict.fromkeys(("plogis", "expit"), "With nl=True, write inv_logit(x)."),
    **dict.fromkeys(("pmin", "pmax"), "With nl=True, write min(a, b) or max(a, b)."),
    "pow": "Write a ^ b.",
    "standardize": "Write scale(x).",
    "cbind": _ONE_RESPONSE,
    "mvbind": _ONE_RESPONSE,
    "p": "Write y | trials(n).",
    "prop": "Write y | trials(n).",
    "proportion": "Write y | trials(n).",
    "Surv": "Surv() is the whole response, as in Surv(time, status) ~ x.",
    "surv": "Write Surv(time, status).",
    "frailty": "Write (1 | g).",
    "cluster": "Write (1 | g) for a frailty.",
    "tt": "Write gp(time, by=x) for an effect that changes with time.",
    "pspline": "Write gp(x) or s(x).",
    "censored": "Write y | cens(c).",
    "weighted": "Write y | weights(w).",
    "rate": "Add offset(log(exposure)) to the right side.",
    "truncated": "Write y | trunc(lb=..., ub=...).",
    "mi": "Missing values are not imputed: rows that lack one are dropped.",
    "arma": "Moving averages are not supported; write ar(t, p=2) or a higher order.",
    "ma": "Moving averages are not supported; write ar(t, p=2) or a higher order.",
    "ar1": "Write ar(t, gr=g).",
    "sar": "Simultaneous autoregression is not supported; write car(W, gr=g).",
    "bf": 'Pass several formulas as a list: ["y ~ gp(x)", "sigma ~ gp(x)"].',
}
_ARGUMENT_CURES = {
    ("trunc", "lower"): "Write lb=.",
    ("trunc", "upper"): "Write ub=.",
    ("gp", "m"): "The number of basis functions is k=.",
    ("gp", "L"): "Set the boundary with c= or bounds=.",
    ("gp", "gr"): "Leave it out: repeated inputs need no grouping.",
    ("gp", "scale"): "Leave it out: length-scales and their priors are in the data's units.",
    ("gp", "cmc"): "Leave it out: by=g gives a curve per level, by=zs(g) deviations from one.",
    ("gp", "centered"): "Leave it out: the parameterisation is chosen for you.",
    ("gp", "share_cov"): "Write share=.",
    ("gp", "kernel"): "Write cov=.",
    ("gp", "neighbors"): "Write neighbours=.",
    ("gp", "smoothness"): 'Write cov="matern" with nu=.',
    ("s", "df"): "The size of the basis is k=; the data choose the smoothness.",
    ("s", "knots"): "Give their number as k=, and the ends of a cycle as bounds=.",
    ("s", "fx"): "For a spline without a penalty write cr(x, df=5).",
    ("te", "k"): "Write df=, or t2() for a penalised surface.",
    ("ar", "cov"): "Leave it out: the process is always the stationary one.",
    ("bs", "intercept"): "Write include_intercept=.",
    ("gr", "cor"): "Write || for uncorrelated slopes.",
}


def unknown_function(name: str, choices: Iterable[str] = FUNCTIONS, hint: str = _COMPUTE) -> str:
    """The message for a call that is not on the allow-list."""
    bare = name.rpartition(".")[2]
    if name in _FUNCTION_CURES:
        advice = " " + _FUNCTION_CURES[name]
    elif bare != name and bare in FUNCTIONS:
        advice = f" A formula is not Python: write {bare}(x)."
    else:
        advice = suggestion(name, choices) or f" {hint}"
    return f"Unknown function {name!r}.{advice}"


def unknown_argument(function: str, name: str, choices: tuple[str, ...]) -> str:
    """The message for a keyword that a function does not take."""
    if cure := _ARGUMENT_CURES.get((function, name)):
        advice = " " + cure
    else:
        advice = suggestion(name, choices) or f" It takes {', '.join(choices)}."
    return f"{function}() has no argument {name!r}.{advice}"
