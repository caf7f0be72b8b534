"""The child process: performs the request in the folder that it is given. Needs no Slicer."""

from __future__ import annotations

import sys
from pathlib import Path


def main(folder: Path) -> None:
    """Answer with the products, or with the text of a refusal."""
    from DTRegularizationSlicer.child import ANSWER, PROGRESS, REQUEST, fetch, store
    from DTRegularizationSlicer.tasks import onChange, perform
    from DTRegularizationSlicer.wording import OUT_OF_MEMORY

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
            answer = str(error)
        except MemoryError:
            answer = OUT_OF_MEMORY
    store(answer, folder / ANSWER)


if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
    main(Path(sys.argv[1]))
