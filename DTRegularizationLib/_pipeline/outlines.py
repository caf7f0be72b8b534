"""The regions and bundles that a call names in files, in one scan."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

from .._atlas.alignment import Alignment
from .._errors import InputError, warn
from .._io import input_files, load_labels, split_name
from .._io.bundles import BundleFile, read_bundles
from .._io.segments import load_all_regions, load_bundles, region_files
from .._progress import SILENT, Progress
from .._tasks.alignment import find_alignment, regions_of, regions_on_scan
from .._tasks.common import Mask, require_kind
from .._tasks.fibers import track
from .._tasks.measurement import measure
from .._volumes import Fibers, Peaks, TensorField
from .._volumes.measurements import Row
from .._volumes.regions import Regions


@dataclass(frozen=True)
class Outlines:
    """Files of regions with their names, of fibers, of a template and of bundles to track.

    `start` is the end at which profiles start, and `words` fill the names in the file of bundles.
    """

    pairs: Sequence[tuple[Path, Path | None]] = ()
    fibers: Sequence[Path] = ()
    template: Path | None = None
    bundles: Path | None = None
    start: str | None = None
    words: Mapping[str, str] = field(default_factory=dict)

    def defined(self) -> BundleFile | None:
        """The content of the file of bundles."""
        return read_bundles(self.bundles, self.words) if self.bundles else None

    def named(self) -> list[Path]:
        """The files as the call names them."""
        return [*filter(None, (*chain(*self.pairs), *self.fibers, self.template, self.bundles))]

    def files(self) -> list[Path]:
        """Every file that is read."""
        others = filter(None, (*self.fibers, self.template))
        found = region_files(self.pairs) + [file for path in others for file in input_files(path)]
        return found + (defined.files() if (defined := self.defined()) else [])


@dataclass
class Outlined:
    """The work on one scan. Each part runs in a `guard`, which may keep a fault from the rest."""

    asked: Outlines
    tensors: TensorField
    mask: Mask = None
    tracking: Mapping[str, Any] = field(default_factory=dict)
    alignment: Alignment | None = None
    progress: Progress = SILENT
    guard: Callable[[], AbstractContextManager[None]] = nullcontext
    # What was found on the way.
    regions: Regions | None = None
    tracked: dict[str, Fibers] = field(default_factory=dict)
    starts: dict[str, str | None] = field(default_factory=dict)

    def track(self, regions: Regions | None = None) -> dict[str, Fibers]:
        """The bundles of the file, each by its own keys and else by `tracking`."""
        if (defined := self.asked.defined()) is None:
            return {}
        require_kind("track", self.tensors, TensorField, Peaks)
        self.starts |= defined.starts
        for number, name in enumerate(defined.keys):
            with self.guard():
                options = {**self.tracking, **defined.options(name, regions)}
                options["template"] = self._aligned()
                share = 0.5 / len(defined.keys)
                part = self.progress.part(0.5 + number * share, 0.5 + (number + 1) * share)
                self.tracked[name] = track(self.tensors, mask=self.mask, progress=part, **options)
        return self.tracked

    def rows(self, more: Mapping[str, Fibers]) -> Iterator[Row]:
        """Those of the regions, then of `more` bundles, the files' fibers and the tracked ones."""
        require_kind("measure", self.tensors, TensorField)
        asked, given = self.asked, None
        pairs = self._readable(asked.pairs, lambda p: load_labels(p, may_be_stack=True))
        with self.guard():
            if (given := load_all_regions(pairs, len(asked.pairs))) is not None:
                given = regions_of(given, None, self.tensors.grid, None)
                self.regions = regions_on_scan(given, self.tensors.grid, self._aligned())
                yield from measure(self.tensors, regions=self.regions, mask=self.mask).rows
        files = self._readable([(p, None) for p in asked.fibers], lambda p: load_bundles([p]))
        bundles = {**more, **(load_bundles([path for path, _ in files]) or {})}
        with self.guard():
            for name, fibers in self.track(given).items():
                if name in bundles:
                    raise InputError(f"Two bundles are called {name}. Give each its own name.")
                bundles[name] = fibers
        for name, fibers in bundles.items():
            start = self.starts.setdefault(name, asked.start)
            with self.guard():
                yield from measure(
                    self.tensors, fibers={name: fibers}, start=start, mask=self.mask
                ).rows
        if asked.template and not (asked.pairs or asked.bundles or more):
            warn("The template was not used, since no regions or bundles were given.")

    def _aligned(self) -> Any:
        if self.alignment is None and self.asked.template:
            template = load_labels(self.asked.template)
            progress = self.progress.part(0, 0.5)
            self.alignment = find_alignment(self.tensors, template, self.mask, progress)
        return self.alignment

    def _readable(
        self, pairs: Sequence[tuple[Path, Path | None]], read: Callable[[Path], object]
    ) -> list[tuple[Path, Path | None]]:
        good = []
        for number, pair in enumerate(pairs):
            with self.guard():
                # Files of one name are told apart by their order, which a gap would shift.
                lost = [split_name(each[0])[0] for each in pairs[:number] if each not in good]
                if split_name(pair[0])[0] in lost:
                    raise InputError(
                        f"{pair[0]} would be taken for that file. Give each its own name."
                    )
                if self.guard is not nullcontext:
                    read(pair[0])
                good.append(pair)
        return good
