"""Reproduce the papers' studies, and print our figures beside theirs."""

from pathlib import Path

from benchmarks.command import parser_for, run_all
from benchmarks.papers import (
    births,
    leukemia,
    longitudinal,
    maps,
    marriage,
    one_input,
    regions,
    several_inputs,
    survey,
)

STUDIES = {
    "one_input": one_input.run,
    "several_inputs": several_inputs.accuracy,
    "input_timing": several_inputs.timing,
    "births": births.run,
    "leukemia": leukemia.effects,
    "leukemia_sweep": leukemia.sweep,
    "marriage": marriage.run,
    "longitudinal": longitudinal.run,
    "weather": regions.weather,
    "election": regions.election,
    "precipitation": maps.precipitation,
    "sphere": maps.sphere,
    "survey": survey.run,
}

if __name__ == "__main__":
    parser = parser_for(__doc__, STUDIES)
    parser.add_argument("--figures", type=Path, default=Path("figures"), help="where PNGs go")
    run_all(parser, STUDIES)
