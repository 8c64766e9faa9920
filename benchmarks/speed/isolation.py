"""One contender per process, so that its peak memory and its caches are its own."""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path


def _peak_bytes():
    if sys.platform == "linux":  # ru_maxrss would start from the parent's
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _measured(contender, arguments):
    return replace(contender(*arguments), gigabytes=_peak_bytes() / 1e9)


def isolated(contender, *arguments):
    """The contender's `Run`, with the process's peak memory: interpreter, imports and data too."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, contender, arguments).result()
