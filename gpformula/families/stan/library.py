"""The functions in the .stan files, of which a program gets those that it calls."""

import re
from functools import cache
from importlib import resources
from itertools import chain

_COMMENT = re.compile(r"//.*")
_CALL = re.compile(r"\b([A-Za-z]\w*)\s*\(")
# Any comment lines, a signature at the left margin, and a body that closes there.
_DEFINITION = re.compile(r"^(?://.*\n)*\w+ (\w+)\((?s:.*?)^\}\n", re.MULTILINE)


@cache
def _library() -> dict[str, str]:
    """A name has all its overloads."""
    files = resources.files("gpformula.families.stan").iterdir()
    texts = (file.read_text(encoding="utf-8") for file in files if file.name.endswith(".stan"))
    library: dict[str, str] = {}
    for found in chain.from_iterable(map(_DEFINITION.finditer, texts)):
        library[found[1]] = library.get(found[1], "") + found[0]
    return library


def called_functions(statements: str, own_functions: str) -> list[str]:
    """The definitions that the statements need, each after those that it calls.

    A name that occurs in `own_functions` is the family's own.
    """
    met, definitions = set(_CALL.findall(own_functions)), []

    def visit(text: str) -> None:
        for name in _CALL.findall(_COMMENT.sub("", text)):
            if name in _library() and name not in met:
                met.add(name)
                visit(_library()[name])
                definitions.append(_library()[name])

    visit(statements)
    return definitions
