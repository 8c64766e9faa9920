"""One call of stanli's sampler, in this process or in a child.

The child runs this file as a script, and starts quickly because it imports nothing of gpformula.
"""

import os
import pickle
import re
import subprocess
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import numpy as np

_ITERATION = re.compile(r"Chain \[(\d+)\] Iteration:\s*(\d+) /")


def sample(model: Any, options: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
    """Those of `names` that Stan writes, each as chains × draws × its shape."""
    fit = model.sample(**options)
    # These are copies, so the variables that are not kept are freed with `fit`.
    return {
        name: np.array(
            fit[name].reshape(options["chains"], -1) if name.endswith("__") else fit.draws(name),
            order="C",
        )
        for name in names
        if name in fit or name.endswith("__")
    }


def can_start_python() -> bool:
    """Not where Python is part of another program, which `sys.executable` then names."""
    name = Path(sys.executable or "").name.lower()
    return name.startswith("python") and os.path.isfile(__file__)


def sample_in_child(
    program: dict[str, Any],
    options: dict[str, Any],
    names: Collection[str],
    reach: Callable[[int, int], None],
) -> dict[str, Any]:
    """`sample` for `stanli.Model(**program)`, calling `reach(chain, iteration)` as it goes."""
    with tempfile.TemporaryDirectory(prefix="gpformula-") as folder:
        job, result = Path(folder, "job"), Path(folder, "result")
        job.write_bytes(pickle.dumps((program, options, names)))
        path = os.pathsep.join(map(str, sys.path))
        last_words: deque[str] = deque(maxlen=1)
        with subprocess.Popen(
            [sys.executable, "-P", "-W", "ignore", __file__, job, result],
            env=os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
        ) as child:
            try:
                for line in child.stdout or ():
                    if found := _ITERATION.match(line):
                        reach(int(found[1]), int(found[2]))
                    elif line.strip():
                        last_words.append(line.strip())
                status = child.wait()
            finally:
                child.kill()
        if status:
            raise RuntimeError(f"killed by signal {-status}" if status < 0 else "".join(last_words))
        return pickle.loads(result.read_bytes())  # type: ignore[no-any-return]


def _end_with_parent() -> None:
    os.read(0, 1)  # the parent writes nothing, so this returns when its end of the pipe closes
    os._exit(1)


def _main(job: str, result: str) -> None:
    import stanli

    program, options, names = pickle.loads(Path(job).read_bytes())
    try:
        model = stanli.Model(**program)
        threading.Thread(target=_end_with_parent, daemon=True).start()
        Path(result).write_bytes(pickle.dumps(sample(model, options, names)))
    except (RuntimeError, ValueError) as error:
        sys.exit(" ".join(str(error).split()))


if __name__ == "__main__":
    _main(*sys.argv[1:])
