"""Decide, from what a column holds and how it is used, how it is read."""

from collections.abc import Sequence
from dataclasses import dataclass

from gpformula.columns.needs import Need, Role
from gpformula.columns.schema import Schema
from gpformula.columns.spelling.forms import DATES, DURATIONS, FRACTIONS, NUMBERS, PRESENT, Form
from gpformula.columns.spelling.survey import Survey, common_zone
from gpformula.columns.tables import Table
from gpformula.columns.types.cells import Storage
from gpformula.columns.types.ends import EndColumn
from gpformula.columns.types.factors import FactorColumn
from gpformula.columns.types.numeric import NumberColumn, TimeColumn, describe_strays
from gpformula.errors import DataError, listing, warn

_FEW_LEVELS = 12
_ENDS = {Role.BOUND, Role.INTERVAL_END}
_NUMERIC = {Role.NUMBER, Role.QUANTITY, *_ENDS}
_NOUNS = {NUMBERS: "numbers", DATES: "dates", DURATIONS: "durations"}
_UNREADABLE = frozenset({Form.DECORATED, Form.BAD_DATE})


@dataclass(frozen=True)
class Evidence:
    """What the first pass learns about the columns."""

    storage: dict[str, Storage]
    surveys: dict[str, Survey]

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(
            {name: storage + other.storage[name] for name, storage in self.storage.items()},
            {name: survey + other.surveys[name] for name, survey in self.surveys.items()},
        )


def gather(table: Table, needs: Sequence[Need]) -> Evidence:
    """Look at each column, parsing text only where it could be a number."""
    maybe_number = {need.column for need in needs if need.role is not Role.FACTOR}
    maybe_factor = {need.column for need in needs if need.role not in _NUMERIC}
    storage, surveys = {}, {}
    for name in dict.fromkeys(need.column for need in needs):
        cells = table.cells[name]
        numeric_only = name not in maybe_factor and not cells.categorical
        storage[name] = Storage() if numeric_only else cells.storage
        parsed = name in maybe_number and not cells.categorical
        surveys[name] = cells.survey if parsed else Survey(name)
    return Evidence(storage, surveys)


def resolve(evidence: Evidence, needs: Sequence[Need]) -> Schema:
    """The schema, its factors still without levels."""
    numbers, factors = {}, {}
    roles: dict[str, set[str]] = {}
    for need in dict.fromkeys(needs):
        name = need.column
        storage, survey = evidence.storage[name], evidence.surveys[name]
        if not _is_factor(need.role, storage, survey):
            numbers[name] = column = _number_column(need, storage, survey)
            uses = {each.role for each in needs if each.column == name}
            if uses <= _ENDS and isinstance(column, NumberColumn):
                numbers[name] = EndColumn(**vars(column), optional=Role.BOUND not in uses)
            continue
        if need.role is Role.BY and Role.BY.value not in roles.get(name, ()):
            _warn_of_measurements(need, survey)
        factors[name] = _factor_column(name, storage)
        roles.setdefault(name, set()).add(need.role.value)
    required = {need.column for need in needs if not need.optional}
    used = {name: tuple(sorted(each)) for name, each in roles.items()}
    return Schema(numbers, factors, used, tuple(name for name in numbers if name not in required))


def _is_factor(role: Role, storage: Storage, survey: Survey) -> bool:
    if role in _NUMERIC:
        return False
    if role is Role.FACTOR or storage.categorical:
        return True
    present = survey.count(PRESENT)
    if role is Role.BY:
        if "text" not in storage.kinds:
            return storage.kinds == {"boolean"}
        if storage.kinds == {"text"}:
            return True
        if "number" in storage.kinds:
            return 2 * survey.counts[Form.NUMBER] < present
    if not present:
        return False
    if survey.count({Form.SEASON, Form.TEXT}) == present and len(survey.sample(PRESENT)) > 1:
        return True
    readable = NUMBERS | DATES | DURATIONS
    if 2 * survey.count(readable | {Form.BAD_DATE}) >= present:
        return False
    # Few rows may be plain numbers while most of the distinct values are measurements of a sort.
    measured = len(survey.sample(readable | _UNREADABLE))
    worded = len(survey.sample(PRESENT - readable - _UNREADABLE))
    many = measured > _FEW_LEVELS or (measured > 3 and 2 * measured > present)
    return not (many and measured > 2 * worded)


def _number_column(need: Need, storage: Storage, survey: Survey) -> NumberColumn | TimeColumn:
    name, present = need.column, survey.count(PRESENT)
    if storage.categorical:
        convert = f"If it holds measurements, convert it: data[{name!r}].astype(float)."
        raise _not_a_number(need, "is a Categorical, which is always a factor", convert)
    if present and survey.counts[Form.TRUTH] == present:
        if need.role is Role.QUANTITY:
            return NumberColumn(name, binary=True)
        convert = f"To use it as 0 and 1, convert it: data[{name!r}].astype(float)."
        raise _not_a_number(need, "is boolean, which is a factor", convert)

    expected = max(_NOUNS, key=survey.count)
    strays = describe_strays(survey, expected)
    column = f"Column {name!r}" + ("" if need.where == name else f" in {need.where}")
    as_factor = f" If it is a factor, write C({_spelt(name)})."
    cure = as_factor if need.role in (Role.LINEAR, Role.BY) else ""
    if present and not survey.count(expected):
        if not survey.count(_UNREADABLE):
            raise _not_a_number(need, f"holds text: {strays.removesuffix('.')}", "")
        raise DataError(
            f"{column} cannot be read as numbers or dates: it holds "
            f"{strays} Convert it first.{cure}"
        )
    if survey.count(expected) < present:
        raise DataError(
            f"{column} holds {_NOUNS[expected]}, but also {strays} Correct "
            "or drop those rows, or mark the values as missing, for example with "
            f"read_csv(..., na_values=[...]).{cure}"
        )
    if expected == NUMBERS:
        return NumberColumn(name, survey.decimal_mark(), survey.binary)
    if expected == DURATIONS:
        return TimeColumn(name, duration=True)
    return TimeColumn(
        name, zone=survey.zone(), day_first=survey.day_first(), several_zones=len(survey.zones) > 1
    )


def _not_a_number(need: Need, problem: str, convert: str) -> DataError:
    name = _spelt(need.column)
    if need.where.startswith("gp("):
        cure = f"For a curve per level, put a number first and the factor in by=: gp(x, by={name})."
    else:
        cure = f"Use a numeric column there; a factor can be a term of its own, {name}."
    return DataError(
        f"{need.where} needs a number or a date, but column {need.column!r} {problem}. "
        f"{cure} {convert}".strip()
    )


def _factor_column(name: str, storage: Storage) -> FactorColumn:
    kind = next(iter(storage.kinds)) if len(storage.kinds) == 1 else "text"
    if kind == "period":
        kind = "text"
    zone = common_zone(name, storage.zones) if kind == "date" else None
    if storage.ordered and storage.categories is None:
        raise DataError(
            f"The partitions of the ordered Categorical {name!r} disagree on its categories. Give "
            "them all one: .astype(pandas.CategoricalDtype([...], ordered=True))."
        )
    return FactorColumn(name, (), storage.ordered, kind, zone)


def _warn_of_measurements(need: Need, survey: Survey) -> None:
    fractions = survey.sample(FRACTIONS)
    if len(fractions) > _FEW_LEVELS and 2 * survey.count(FRACTIONS) > survey.count(PRESENT):
        warn(
            f"Column {need.column!r} is text, so {need.where} takes each of its many values "
            f"({listing(fractions[:3])}, ...) as a level. For a varying coefficient, convert it "
            f"to numbers; for levels, write C({_spelt(need.column)})."
        )


def _spelt(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"
