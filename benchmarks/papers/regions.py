"""Timonen and Lähdesmäki: shared, regional and unit curves, for the weather and for elections."""

from benchmarks import problems
from benchmarks.markdown import say, show
from benchmarks.papers.common import checks, panels, save


def _figure(fit, data, curves):
    """Each term's posterior mean on the link scale, coloured by region."""
    figure, axes = panels(1, 3)
    data = data.sort_values(curves.x)
    colours = {region: f"C{at}" for at, region in enumerate(sorted(set(data.region)))}
    for ax, name, factor in zip(axes, curves.names, curves.terms, strict=True):
        rows = data.drop_duplicates([curves.x, factor] if factor else curves.x)
        rows = rows.assign(f=fit.predict(rows, kind="linear", terms=[name]).estimate)
        for _, curve in rows.groupby(factor) if factor else [(None, rows)]:
            region = curve.region.iloc[0]
            ax.plot(
                curve[curves.x], curve.f, color=colours[region] if factor else "k", label=region
            )
        ax.set(title=name, xlabel=curves.x)
    axes[1].legend(fontsize="x-small", ncols=2)
    return figure


def weather(options):
    problem, curves = problems.weather(options)
    fit, seconds = problem.fit(options, method="nuts")
    say(f"`{problem.formula}`, by NUTS; {options.origin('weather')}.")
    show([{"Source's time": "18.76 hours on four cores"} | checks(fit, seconds)])
    save(options, "weather", _figure(fit, problem.data, curves))


def election(options):
    problem, curves = problems.election(options)
    fit, seconds = problem.fit(options)
    data = problems.election_table(options)
    new = data.query("year == 2020")
    forecast = fit.predict(new, kind="response", seed=options.seed)
    covered = new.rep.between(forecast.lower, forecast.upper)
    say(f"`{problem.formula}`, beta-binomial, fitted up to 2016; {options.origin('election')}.")
    row = {
        "2020 shares within their 95% predictive intervals": f"{covered.sum()} of {len(new)}",
        "Mean width": ((forecast.upper - forecast.lower) / new.n).mean(),
        "Mean absolute error": ((forecast.estimate - new.rep) / new.n).abs().mean(),
        "Source's time": "about 18 minutes on four cores",
    }
    show([row | checks(fit, seconds)])
    save(options, "election", _figure(fit, data, curves))
