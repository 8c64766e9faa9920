"""Writing a fit, so that a failure leaves any earlier file whole."""

import contextlib
import errno
import json
import os
import secrets
import shutil
import stat
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import BinaryIO

import numpy as np

from gpformula.columns.dask_source import DaskSource
from gpformula.results.fitted import Fitted
from gpformula.results.storage.codec import Encoder
from gpformula.results.storage.format import CONTENTS, FORMAT, HEADER, SIGNATURE, array_member
from gpformula.results.storage.sample import SavedSample


def _check_replaceable(target: Path) -> None:
    """Renaming asks only the folder's permission, so the file's own is asked here."""
    if not target.exists() or target.is_dir():
        return
    mode = target.stat().st_mode
    if not stat.S_ISREG(mode):
        raise OSError(errno.EINVAL, "Not an ordinary file. Save under another name")
    if not (mode & 0o222 and os.access(target, os.W_OK)):
        raise OSError(errno.EACCES, "The file is read-only. Save under another name, or delete it")


@contextlib.contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    """A new file beside `path` that takes its place, and its permissions, once it is on disk."""
    target = Path(os.path.realpath(path))
    # Not tempfile's, which only their owner may read.
    partial = target.parent / f".gpformula-{secrets.token_hex(8)}.tmp"
    try:
        _check_replaceable(target)
        with open(partial, "xb") as file:
            with contextlib.suppress(OSError):
                shutil.copymode(target, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _member(name: str) -> zipfile.ZipInfo:
    """Without a time, so that one fit always gives the same bytes."""
    member = zipfile.ZipInfo(name)
    member.external_attr = 0o644 << 16
    return member


def save(fitted: Fitted, path: str | os.PathLike[str]) -> None:
    if isinstance(source := fitted.source, DaskSource):
        fitted = replace(fitted, source=SavedSample(source.rows, source.n, source.drawn))
    encoder = Encoder()
    contents = json.dumps(encoder.encode(fitted), allow_nan=False, separators=(",", ":"))
    header = {"signature": SIGNATURE, "format": FORMAT, "written_by": version("gpformula")}
    with _replacing(Path(path).expanduser()) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_member(HEADER), json.dumps(header))
        archive.writestr(_member(CONTENTS), contents, zipfile.ZIP_DEFLATED)
        for number, array in enumerate(encoder.arrays):
            large = array.nbytes > zipfile.ZIP64_LIMIT // 2
            with archive.open(_member(array_member(number)), "w", force_zip64=large) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
