"""Runs, and how they stand against the targets."""

from benchmarks.markdown import say, show


def at_least(measure, value, target):
    return {"Measure": measure, "Value": value, "Target": f"≥ {target}", "Met": value >= target}


def under(measure, value, target):
    return {"Measure": measure, "Value": value, "Target": f"< {target}", "Met": value < target}


def report(runs, targets=()):
    show([run.row() for run in runs])
    for run in runs:
        for problem in run.problems:
            say(f"{run.name}: {problem}")
    if targets:
        show(targets)
