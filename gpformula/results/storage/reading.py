"""Opening a saved fit, or saying why a file is not one."""

import json
import os
import zipfile
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from gpformula.arrays import Array
from gpformula.errors import Error
from gpformula.families import Family
from gpformula.results.fitted import Fitted
from gpformula.results.storage.codec import Decoder, Unknown
from gpformula.results.storage.families import WrongFamily
from gpformula.results.storage.format import CONTENTS, FORMAT, HEADER, SIGNATURE, array_member


class _Foreign(Exception):
    """The file never was a saved fit."""


def _open_archive(file: BinaryIO) -> zipfile.ZipFile:
    """A zip's directory is at its end, so a cut file is known by the name of its first member."""
    start = file.read(30 + len(HEADER))
    try:
        return zipfile.ZipFile(file)
    except zipfile.BadZipFile:
        if b"PK".startswith(start[:2]) and HEADER.encode().startswith(start[30:]):
            raise
        raise _Foreign from None


def _read_header(archive: zipfile.ZipFile) -> dict[str, Any]:
    header = json.loads(archive.read(HEADER)) if HEADER in archive.namelist() else None
    if not isinstance(header, dict) or header.get("signature") != SIGNATURE:
        raise _Foreign
    return header


def _read_array(archive: zipfile.ZipFile, number: int) -> Array:
    with archive.open(array_member(number)) as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        if member.read(1):  # the checksum is tested only at the member's end
            raise ValueError(f"{member.name} is longer than its array")
    return array


def _checked(fitted: object) -> Fitted:
    """Parts that do not belong together fail here, rather than in some later result."""
    if not isinstance(fitted, Fitted):
        raise ValueError("it holds no fit")
    posterior, rows = fitted.posterior, fitted.source.rows
    if posterior.weights.shape != (posterior.settings.total, fitted.design.size) or any(
        len(draws) != posterior.count for draws in fitted.reported.values()
    ):
        raise ValueError("the draws do not match the model")
    if any(len(x) != len(rows) for x in (*rows.numbers.values(), *rows.codes.values())):
        raise ValueError("the columns differ in length")
    if not 0 < len(fitted.source.random_rows) <= len(rows):
        raise ValueError("the sample does not match the rows")
    return fitted


def load(path: str | os.PathLike[str], family: Family | type[Family] | None = None) -> Fitted:
    name = repr(os.fspath(path))
    header: dict[str, Any] = {}
    with open(Path(path).expanduser(), "rb") as file:
        try:
            with _open_archive(file) as archive:
                header = _read_header(archive)
                if header["format"] > FORMAT:
                    raise Unknown(f"format {header['format']}")
                decoder = Decoder(partial(_read_array, archive), header["format"], family)
                return _checked(decoder.decode(json.loads(archive.read(CONTENTS))))
        except WrongFamily as error:
            raise Error(str(error)) from None
        except _Foreign:
            raise Error(f"{name} is not a fit saved by gpformula's Fit.save().") from None
        except Unknown as unknown:
            raise Error(
                f"{name} needs a newer gpformula. Version {header.get('written_by')} wrote it "
                f"with {unknown}, which version {version('gpformula')} cannot read. Upgrade it."
            ) from None
        except MemoryError:
            raise
        except Exception as error:  # damage can surface as an error of nearly any type
            raise Error(
                f"{name} is damaged or cut short ({error}). Copy it again, or save the fit anew."
            ) from error
