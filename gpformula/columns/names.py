"""Find the wanted columns among a table's names, and work out why when one is not there."""

import re
import unicodedata
from collections.abc import Collection, Hashable, Iterable, Sequence

from gpformula.columns.spelling.values import INVISIBLE
from gpformula.errors import AbsentColumnError, DataError, listing, suggestion, warn

_SEPARATORS = {";": "';'", "\t": r"'\t'", ",": "','", "|": "'|'", " ": r"r'\s+'"}
_BYTE_ORDER_MARKS = ("\ufeff", "ï»¿")
_NOT_A_NAME = re.compile(r"Unnamed: \d+|__UNNAMED__\d+|_duplicated_\d+|\s*")
_NUMERAL = re.compile(r"[+-]?\d*[.,]\d+(\.\d+)?")


def plain(name: str) -> str:
    """The name without its letter case, and without spaces or invisible marks around it."""
    return unicodedata.normalize("NFC", name.strip().strip(INVISIBLE).strip()).casefold()


def candidates(column: str, names: Iterable[Hashable]) -> list[str]:
    """The names that are `column` or, failing those, are so but for case and surrounding spaces."""
    texts = [name for name in names if isinstance(name, str)]
    exact = [name for name in texts if name == column]
    return exact or [name for name in texts if plain(name) == plain(column)]


def match_names(
    wanted: Sequence[str],
    names: Sequence[Hashable],
    index_names: Sequence[Hashable] = (),
    others: Collection[str] = (),
) -> dict[str, str]:
    """The table's name for each wanted column, with one warning for all that are spelt otherwise.

    `index_names` is empty for an index that merely numbers the rows. `others` are the model's
    further columns, none of which can stand in for a wanted one.
    """
    texts = [name for name in names if isinstance(name, str)]
    matched: dict[str, str] = {}
    for column in wanted:
        taken = {*wanted, *others, *matched.values()} - {column}
        found = [name for name in candidates(column, texts) if name not in taken]
        if len(set(found)) > 1:
            raise DataError(
                f"The data have no column {column!r}, and {listing(found)} all differ from it only "
                "in letter case or spaces. Write the name of the one that is meant."
            )
        if len(found) > 1:
            raise DataError(
                f"The data have {len(found)} columns named {found[0]!r}. "
                "Drop or rename all but one."
            )
        if not found:
            cause = _misread(column, texts) or _misplaced(column, names, index_names)
            near = cause or suggestion(column, texts) + _lost_header(texts, index_names)
            have = f"The columns are {listing(map(_short, names), 12)}." if len(names) else ""
            error = AbsentColumnError(f"The data have no column {column!r}.{near} {have}".strip())
            error.column = column
            raise error
        matched[column] = found[0]
    if loose := [f"{name!r} for {column!r}" for column, name in matched.items() if name != column]:
        warn(f"Using the column {', '.join(loose)}: the names differ in letter case or spaces.")
    return matched


def _misread(column: str, names: list[str]) -> str:
    """The cause, where some name holds the wanted one in a damaged form."""
    for name in names:
        if name.startswith(("ÿþ", "þÿ")) or "\0" in name:
            return " The file seems to be UTF-16: use read_csv(..., encoding='utf-16')."
        if name.startswith(_BYTE_ORDER_MARKS) and _fold(name) == _fold(column):
            return (
                f" The name {name!r} starts with a byte-order mark: "
                "use read_csv(..., encoding='utf-8-sig')."
            )
        if name.strip() == column:
            return (
                f" The name {name!r} has spaces around it: use data.rename(columns=str.strip) "
                "or read_csv(..., skipinitialspace=True)."
            )
        if name.casefold() == column.casefold():
            return f" Did you mean {name!r}? Letter case matters."
        if _fold(name) == _fold(column):
            return f" Did you mean {name!a}? It differs in case, spaces, quotes or accents."
        if name == column.encode(errors="replace").decode("latin-1"):
            return (
                f" {name!r} is that name in another encoding: use read_csv(..., encoding='utf-8')."
            )
    for mark, argument in _SEPARATORS.items():
        for name in names:
            parts = [_fold(part) for part in name.split(mark)]
            if len(parts) > 1 and _fold(column) in parts and (mark != " " or len(names) == 1):
                return f" One column holds the whole line: use read_csv(..., sep={argument})."
    return ""


def _misplaced(column: str, names: Sequence[Hashable], index_names: Sequence[Hashable]) -> str:
    if column in index_names:
        return " It is in the index: use data.reset_index()."
    others = [name for name in names if not isinstance(name, str)]
    if any(isinstance(name, tuple) for name in others):
        return " The column names have several levels: flatten them to one text name each."
    if others and (len(others) == len(names) or column in map(str, others)):
        return (
            " Column names must be text: use data.rename(columns=str), or "
            "read_csv(..., header=0) if the file's first line holds the names."
        )
    return ""


def _lost_header(names: list[str], index_names: Sequence[Hashable]) -> str:
    """The cause, where the names look like something other than a header."""
    if names and names[0].lower().startswith("sep="):
        return " The file's first line names its separator: use read_csv(..., skiprows=1, sep=...)."
    unnamed = sum(bool(_NOT_A_NAME.fullmatch(name)) for name in names)
    # Under a one-cell title, read_csv moves every other column into an unnamed index.
    shifted = len(index_names) > 0 and not any(index_names)
    sentence = len(names) == 1 and " " in names[0].strip()
    if (unnamed > 1 and 2 * unnamed >= len(names)) or (len(names) == 1 and shifted) or sentence:
        return (
            " There seems to be a title above the header: skip it with read_csv(..., skiprows=1) "
            "or read_excel(..., skiprows=1), counting all the lines above the header."
        )
    if any(_NUMERAL.fullmatch(name) for name in names):
        return " The names look like values: use read_csv(..., header=None, names=[...])."
    return ""


def _fold(name: str) -> str:
    name = unicodedata.normalize("NFKC", name.removeprefix("ï»¿"))
    return " ".join(name.strip(INVISIBLE + " \t\r\n'\"").split()).casefold()


def _short(name: Hashable) -> Hashable:
    return name[:57] + "..." if isinstance(name, str) and len(name) > 60 else name
