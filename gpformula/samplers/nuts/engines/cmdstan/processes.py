"""Running chains as child processes, none of which outlives the call."""

import queue
import re
import signal
import subprocess
import threading
from collections import deque
from collections.abc import Mapping, Sequence
from pathlib import Path

from gpformula.samplers.nuts.engines import common

_ITERATION = re.compile(r"Iteration:\s*(\d+) / (\d+)")

# A chain's number and the iteration it has reached, or None when its output has ended.
_Report = tuple[int, int | None]


def run_chains(
    commands: Sequence[Sequence[str]],
    folder: Path,
    environment: Mapping[str, str],
    cores: int,
    tally: common.Tally,
) -> None:
    """Run the commands in `folder`, `cores` at a time. The first failure stops them all."""
    reports: queue.SimpleQueue[_Report] = queue.SimpleQueue()
    waiting = deque(enumerate(commands, start=1))
    running: dict[int, _Chain] = {}
    try:
        while waiting or running:
            while waiting and len(running) < cores:
                number, command = waiting.popleft()
                running[number] = _Chain(number, reports)
                running[number].start(command, folder, environment)
            try:
                # On Windows, Ctrl-C does not end a wait that has no time limit.
                number, iteration = reports.get(timeout=0.2)
            except queue.Empty:
                continue
            if iteration is None:
                running[number].finish()
                running.pop(number)
            else:
                tally.reach(number, iteration)
    finally:
        for chain in running.values():
            chain.stop()


class _Chain:
    """A CmdStan process and the thread that reads what it prints.

    It prints to a pipe, so that it dies at its next progress line even if Python is killed.
    """

    def __init__(self, number: int, reports: "queue.SimpleQueue[_Report]") -> None:
        self._number = number
        self._reports = reports
        self._last_words: deque[str] = deque(maxlen=8)
        self._complete = False
        self._process: subprocess.Popen[str] | None = None
        self._reader = threading.Thread(target=self._read, daemon=True)

    def start(self, command: Sequence[str], folder: Path, environment: Mapping[str, str]) -> None:
        self._process = subprocess.Popen(
            command,
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
        )
        self._reader.start()

    def finish(self) -> None:
        """Wait for the process, and raise SamplingError if it failed."""
        assert self._process
        status = self._process.wait()
        self.stop()
        if status < 0:
            self._last_words.append(f"ended by signal {-status} ({signal.strsignal(-status)})")
        # CmdStan can exit with 0 after it has failed to find a step size.
        if status != 0 or not self._complete:
            said = "\n".join(self._last_words) or f"nothing; its exit status was {status}"
            raise common.chain_failure(said, self._number)

    def stop(self) -> None:
        if self._process:
            with self._process:
                self._process.kill()
                if self._reader.is_alive():
                    self._reader.join()

    def _read(self) -> None:
        assert self._process and self._process.stdout
        try:
            for line in self._process.stdout:
                if found := _ITERATION.match(line):
                    self._last_words.clear()
                    self._complete = found[1] == found[2]
                    self._reports.put((self._number, int(found[1])))
                elif line.strip() and not _is_routine(line):
                    self._last_words.append(line.strip())
        finally:
            self._reports.put((self._number, None))


def _is_routine(line: str) -> bool:
    """Whether a line is part of the settings and timings that CmdStan prints before sampling."""
    setting = r"\s*\w+( = .*)?$"
    return bool(re.match(f"{setting}|Gradient evaluation took|1000 transitions|Adjust your", line))
