"""The package alone, as the work grows."""

from dataclasses import replace

from benchmarks import problems, simulated
from benchmarks.markdown import say
from benchmarks.speed import contenders
from benchmarks.speed.isolation import isolated
from benchmarks.speed.targets import report, under


def _growth(options, formula, simulate, sizes, noun, most):
    say(f"`{formula}`; simulated data.")
    runs = []
    for size in sizes:
        problem = problems.Problem(formula, simulate(options.rng(), size))
        run = isolated(contenders.package, options, problem)
        runs.append(replace(run, name=f"{run.name}, {size:,} {noun}"))
    targets = [
        under("The larger's time, times the smaller's", runs[1].seconds / runs[0].seconds, most),
        under("Peak GB", max(run.gigabytes for run in runs), 1.5),
    ]
    report(runs, targets)


def rows(options):
    formula, sizes = problems.CARD.formula, options.size((10**5, 10**6), (200, 2000))
    _growth(options, formula, simulated.card, sizes, "rows", most=3)


def subjects(options):
    formula, sizes = "y ~ gp(t) + gp(t, by=id)", options.size((30, 300), (4, 8))
    _growth(options, formula, simulated.subjects, sizes, "subjects", most=12)


def predict(options):
    problem, _ = problems.card(options, "y")
    say(f"`{problem.formula}`; {options.origin('card')}. The memory includes the fit's.")
    new = problem.data.sample(options.size(100_000, 500), replace=True, random_state=options.seed)
    # Distinct ages, so that no work can be shared between rows.
    new = new.assign(age=options.rng().uniform(new.age.min(), new.age.max(), len(new)))
    run = isolated(contenders.package_predicting, options, problem, new.reset_index(drop=True))
    report([run], [under("Peak GB", run.gigabytes, 1)])


def births(options):
    formula = (
        'births ~ gp(date) + gp(date, cov="periodic", period=365.25)'
        ' + gp(date, cov="periodic", period=7)'
    )
    say(f"`{formula}`; {options.origin('births')}.")
    problem = problems.Problem(formula, problems.births_table(options))
    report([isolated(contenders.package, options, problem)])
