"""The child process: performs the request in the folder that it is given. Needs no Slicer."""

from __future__ import annotations

import os
import shutil
import sys
import threading
import time
from pathlib import Path

_WATCH_SECONDS = 0.5


def main(folder: Path) -> None:
    """Answer with the products, or with a refusal."""
    from DTRegularizationSlicer.child.process import ANSWER, PROGRESS, REQUEST, fetch, store
    from DTRegularizationSlicer.child.tasks import onChange, perform

    # isort: split
    # Only now, because importing the package above is what puts the library on the path.
    from DTRegularizationLib import InputError

    with (folder / PROGRESS).open("a", encoding="utf-8", newline="\n") as file:

        def tell(fraction: float, stage: str) -> None:
            print(fraction, stage, file=file, flush=True)

        answer: object
        try:
            answer = perform(fetch(folder / REQUEST), onChange(tell))
        except InputError as error:
            answer = InputError(str(error))
        except MemoryError:
            answer = MemoryError()
    store(answer, folder / ANSWER)


def endWith(application: int, folder: Path) -> None:
    """Wait for the application's process to end, as in a crash. Then clean up, and end too."""
    if sys.platform == "win32":
        import _winapi

        # There os.kill(pid, 0) would send Ctrl-C.
        handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, application)
        _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        try:
            while True:
                os.kill(application, 0)
                time.sleep(_WATCH_SECONDS)
        except ProcessLookupError:
            pass
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
    given = Path(sys.argv[1])
    threading.Thread(target=endWith, args=(int(sys.argv[2]), given), daemon=True).start()
    main(given)
