"""A family in a file: its name, and for a user's own also enough to know it again."""

from typing import Any

from gpformula.errors import Error
from gpformula.families import Family
from gpformula.families.registry import NAMED


def describe_family(family: Family) -> dict[str, Any]:
    if family == NAMED.get(family.name):
        return {"name": family.name}
    return {
        "name": family.name,
        "support": family.support,
        "parameters": {each.name: each.link for each in family.auxiliary},
        "attributes": {
            name: value
            for name, value in vars(family).items()
            if isinstance(value, int | float | str) and value == value and name[0] != "_"
        },
    }


class WrongFamily(Error):
    """The file is sound, but the `family` passed with it is not the one that it needs."""


def find_family(saved: dict[str, Any], given: object) -> Family:
    name = saved["name"]
    if saved.keys() == {"name"}:
        if given is not None and given not in (name, NAMED[name]):
            raise WrongFamily(f"This fit uses the built-in family {name!r}. Leave out family=.")
        return NAMED[name]
    ask = f"This fit uses your own family {name!r}"
    if isinstance(given, type) and issubclass(given, Family):
        try:
            given = given()
        except TypeError as error:
            raise WrongFamily(f"{ask}. Pass an instance of it: {error}.") from error
    if not isinstance(given, Family):
        raise WrongFamily(
            f"{ask}, and a file holds no code. Pass the class or an instance again: "
            "load(path, family=...)."
        )
    found = describe_family(given)
    for key, value in saved.items():
        if found.get(key) != value:
            raise WrongFamily(
                f"{ask}, with the {key} {value!r}, but the one passed has {found.get(key)!r}."
            )
    return given
