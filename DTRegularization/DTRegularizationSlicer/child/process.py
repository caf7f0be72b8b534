"""A task in a process of its own. The two sides meet in a private folder, and never wait."""

from __future__ import annotations

import atexit
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from DTRegularizationLib._errors import InputError
from DTRegularizationLib._numerics.blas import BLAS_THREAD_VARIABLES

from ..text import tr as _

REQUEST, ANSWER, PROGRESS, LOG = "request.pickle", "answer.pickle", "progress.txt", "log.txt"


class ChildProcess:
    """Runs `main.py` on a request. `close` ends it and removes all its files."""

    def __init__(self, temporaryPath: str) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="DTRegularization-", dir=temporaryPath))
        self.fraction, self.stage = 0.0, _("Starting")
        self._process: subprocess.Popen[bytes] | None = None
        self._progressRead = 0
        atexit.register(self.close)

    def start(self, request: Any) -> None:
        """Hand over the request, and return at once."""
        try:
            self._start(request)
        except BaseException:
            self.close()
            raise

    def _start(self, request: Any) -> None:
        store(request, self.folder / REQUEST)
        (self.folder / PROGRESS).touch()
        worker = Path(__file__).with_name("main.py")
        with (self.folder / LOG).open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, str(worker), str(self.folder), str(os.getpid())],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=os.environ | dict.fromkeys(BLAS_THREAD_VARIABLES, "1"),
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )

    def running(self) -> bool:
        """Whether it is still at work. Brings `fraction` and `stage` up to date."""
        with suppress(OSError), (self.folder / PROGRESS).open("rb") as file:
            file.seek(self._progressRead)
            lines = file.read().split(b"\n")[:-1]
            self._progressRead += sum(len(line) + 1 for line in lines)
            if lines:
                fraction, _space, self.stage = lines[-1].decode().partition(" ")
                self.fraction = float(fraction)
        return self._process is not None and self._process.poll() is None

    def answer(self) -> Any:
        """What the finished task made. Its refusal or failure is raised here."""
        assert self._process is not None
        if status := self._process.returncode:
            log = (self.folder / LOG).read_text("utf-8", errors="replace").strip()
            # Slicer's launcher turns a signal into status 1, and says so in these words.
            raised = log and status == 1 and "] exit abnormally" not in log
            error = RuntimeError(
                _("The computation failed: {cause}").format(cause=log.splitlines()[-1])
                if raised
                else _(
                    "The computation was ended from outside (status {status}), perhaps for lack "
                    "of memory. Use a smaller mask, or close other programs."
                ).format(status=status)
            )
            error.add_note(log)
            raise error
        answer = fetch(self.folder / ANSWER)
        if isinstance(answer, InputError | MemoryError):
            raise answer
        return answer

    def close(self) -> None:
        """End the process if it runs, and remove its files."""
        atexit.unregister(self.close)
        if self._process is not None and self._process.poll() is None:
            _killTree(self._process.pid)
            self._process.wait()
        shutil.rmtree(self.folder, ignore_errors=True)


def store(value: Any, path: Path) -> None:
    """Write a request or an answer. Arrays go to the file without a copy."""
    with path.open("wb") as file:
        pickle.dump(value, file, protocol=5)


def fetch(path: Path) -> Any:
    """Read what `store` wrote, and remove the file."""
    with path.open("rb") as file:
        value = pickle.load(file)
    path.unlink()
    return value


def _killTree(pid: int) -> None:
    # Slicer's sys.executable is a launcher: the interpreter is its child and would outlive it.
    if sys.platform == "win32":
        subprocess.run(
            ["taskkill", "/F", "/T", "/PID", str(pid)],
            capture_output=True,
            creationflags=subprocess.CREATE_NO_WINDOW,
        )
    else:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)
