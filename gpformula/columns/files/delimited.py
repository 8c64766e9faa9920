"""CSV and TSV files: the separator and the header are found here, and pandas reads the rest."""

import bz2
import csv
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import pandas as pd

from gpformula.columns.files.encodings import decode
from gpformula.columns.files.grids import HEAD_ROWS, Header, find_header, under_header
from gpformula.columns.names import candidates
from gpformula.errors import DataError, listing, warn

# Where two fit equally well the earlier wins, as the later ones also occur inside values.
_SEPARATORS = ("\t", ";", ",", "|", " ")
_SEPARATOR_LINE = re.compile(r'\A"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)


class _Split(NamedTuple):
    """The head of a file under one separator. `widths` has the cells in each row of data."""

    separator: str
    header: Header
    widths: list[int]

    @property
    def merit(self) -> tuple[int, bool, bool]:
        count = len(self.header.names)
        usual = Counter(self.widths or [count]).most_common(1)[0][0]
        return (
            self.header.found,
            count > 1 and usual - count in (0, 1),
            count > 1 and self.separator != " ",
        )


def unpacked(content: bytes, file: str) -> bytes:
    """The content of a compressed file; any other as it is."""
    try:
        if content.startswith(b"\x1f\x8b"):
            return gzip.decompress(content)
        if re.match(rb"BZh\d1AY", content):
            return bz2.decompress(content)
        if content.startswith(b"\xfd7zXZ"):
            return lzma.decompress(content)
        if not content.startswith(b"PK\x03\x04"):
            return content
        archive = zipfile.ZipFile(io.BytesIO(content))
        names = [n for n in archive.namelist() if n[-1] != "/" and not n.startswith("__MACOSX")]
        if len(names) == 1:
            return archive.read(names[0])
    except (
        OSError,
        EOFError,
        ValueError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise DataError(f"{file!r} cannot be unpacked, and may be cut short: {error}.") from None
    raise DataError(f"{file!r} is an archive of {listing(names)}. Unpack the one to be read.")


def read_delimited(content: bytes, file: str, wanted: Sequence[str]) -> pd.DataFrame:
    """The table, with each cell as text."""
    text, guessed = decode(content, file, wanted)
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    separators: Sequence[str] = _SEPARATORS
    if declared := _SEPARATOR_LINE.match(text):
        text, separators = text[declared.end() - 1 :], [declared[1]]
    if not text.strip():
        raise DataError(f"The file {file!r} is empty.")
    head = list(islice(io.StringIO(text), HEAD_ROWS))
    split = max((_split(head, each, wanted) for each in separators), key=lambda each: each.merit)
    if split.header.found < len(wanted):
        return pd.DataFrame(columns=split.header.names)
    names, body = _read_body(text, split, file)
    if '"' in text:
        _warn_of_stray_quotes(text.split("\n"), body, split, file)
    table = under_header(names, body, file)
    table.attrs["separator"] = split.separator
    if guessed:
        _warn_of_guess(table, wanted, file, guessed)
    return table


def _split(head: Sequence[str], separator: str, wanted: Sequence[str]) -> _Split:
    # Line by line, so that a stray quote in a title cannot swallow the header.
    lines = (line[: csv.field_size_limit()].rstrip("\n") for line in head)
    rows = [next(csv.reader([x], delimiter=separator, skipinitialspace=True)) for x in lines]
    header = find_header(rows, wanted)
    if head[header.row].count('"') % 2:
        # A quoted name runs on to the next line, or began on the one before.
        records = csv.reader(head, delimiter=separator, skipinitialspace=True)
        rows = []
        for record in records:
            rows += [[]] * (records.line_num - len(rows) - 1) + [record]
        header = max(find_header(rows, wanted), header, key=lambda each: each.found)
    return _Split(separator, header, [len(row) for row in rows[header.row + 1 :] if any(row)])


def _is_aligned(text: str, count: int, file: str) -> bool:
    """Whether a run of spaces is one separator. If not, two spaces enclose an empty cell."""
    lines = text.split("\n")
    aligned = csv.reader((line.rstrip(" ") for line in lines), delimiter=" ", skipinitialspace=True)
    widths = list(map(len, aligned))
    last = max((at for at, width in enumerate(widths) if width >= count), default=len(widths))
    short = [at for at, n in enumerate(widths[:last]) if 0 < n < count and lines[at][:1] != "#"]
    if short and set(map(len, csv.reader(lines, delimiter=" "))) - {0, count}:
        raise DataError(
            f"Line {short[0] + 1:,} of {file!r} has fewer values than the {count} names in its "
            "header, and spaces do not show which is missing. Write NA in the empty cells, or "
            "pass pandas.read_fwf(path)."
        )
    return not short


def _warn_of_stray_quotes(lines: list[str], body: pd.DataFrame, split: _Split, file: str) -> None:
    """Two stray quotes make one cell of all that lies between them: other rows, or other cells."""
    width, separator, at = body.shape[1], split.separator, split.header.row + 1

    def is_row(line: str) -> bool:
        """Whether it has a value for every column, if quotes mean nothing."""
        if separator == " ":
            return len(line.split()) == width
        return line.count(separator) >= max(width - 1, 1) or (width == 1 and line != "")

    for cells in body.to_numpy().tolist():
        own = lines[at : at + "".join(cells).count("\n") + 1]
        first, at = at + 1, at + len(own)
        if len(own) > 1:
            rows = list(filter(is_row, own))
            if len(rows) > max(sum(map(bool, own)) / 2, 1):
                warn(
                    f"A quote in line {first:,} of {file!r} runs on over what look like rows, "
                    f"{len(rows) - 1:,} from {rows[1][:40]!r}. If they are, remove the quotes."
                )
                return
        elif own and not cells[-1] and '"' in own[0] and separator != " " and is_row(own[0]):
            line = own[0][: csv.field_size_limit()]
            if len(next(csv.reader([line], delimiter=separator, skipinitialspace=True))) < width:
                warn(
                    f"Quotes in line {first:,} of {file!r} join values, which leaves too few and "
                    "moves the rest to other columns. If they are stray quotes, remove them."
                )
                return


def _read_body(text: str, split: _Split, file: str) -> tuple[list[str], pd.DataFrame]:
    """The column names, and the cells below the header."""
    names, above = split.header.names, split.header.row + 1
    width = max(len(names), *split.widths, 1) + 1
    # Empty lines stand in for those above, so that pandas counts lines as the file does.
    below = "\n" * above + "".join(text.split("\n", above)[above:])
    padded = split.separator != " " or _is_aligned(below, len(names), file)
    try:
        body = pd.read_csv(
            io.StringIO(split.separator.join(['""'] * width) + below),
            sep=split.separator,
            header=None,
            dtype=object,
            na_filter=False,
            skipinitialspace=padded,
            skip_blank_lines=False,
        )[above:].fillna("")
    except pd.errors.ParserError as error:
        if long := re.search(r"in line (\d+)", str(error)):
            raise _too_long(file, int(long[1]), split) from None
        start = re.search(r"starting at row (\d+)", str(error))
        place = f" in line {int(start[1]) + 1:,}" if start else ""
        raise DataError(
            f"A quote{place} of {file!r} is never closed. Close or remove it."
        ) from None
    beyond = body.iloc[:, len(names) :].map(str.strip).ne("").any(axis=1)
    if beyond.any():
        # R's write.table starts each row with its name, and leaves that out of the header.
        labels = body.loc[body[0] != "", 0]
        named = split.separator != "," and set(split.widths) == {len(names) + 1}
        if not (named and labels.is_unique):
            raise _too_long(file, int(beyond.idxmax()) + 1, split)
        names = ["", *names]
    return names, body.iloc[:, : len(names)]


def _too_long(file: str, line: int, split: _Split) -> DataError:
    comma = " A decimal comma counts as one." if split.separator == "," else ""
    return DataError(
        f"Line {line:,} of {file!r} has more values than the {len(split.header.names)} names in "
        f"its header. Put quotes around any value that holds the separator {split.separator!r}."
        + comma
    )


def _warn_of_guess(table: pd.DataFrame, wanted: Sequence[str], file: str, encoding: str) -> None:
    """Only where the guess shows in what the model reads."""
    used = [name for column in wanted for name in candidates(column, table.columns)]
    cells = pd.unique(table[used].to_numpy().ravel())
    if doubtful := [cell for cell in cells if not cell.isascii()]:
        warn(
            f"{file!r} is not in UTF-8, and was read in the encoding {encoding}, which gives "
            f"{listing(doubtful, 3)}. If that is misspelt, save the file as UTF-8 or pass "
            "pandas.read_csv(path, encoding=...)."
        )
