"""The file that defines named bundles. See docs/atlases.md."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._methods import find_method
from .._methods.fibers import ENDS
from .._volumes import Volume
from .._volumes.regions import Regions
from . import load_labels
from .formats.spreadsheets import cells_of, read_lines, read_text
from .names import NIFTI, NRRD, OTHER_VOLUMES, filled_name, split_name
from .segments import load_regions, region_files

FORMAT_VERSION = 1
_PLACES = ("seeds", "include", "exclude")
LIMITS = {each.name: each for each in find_method("track").options if each.kind in ("int", "float")}
_KEYS = (*_PLACES, "start", *LIMITS)
_FILE_KEYS = ("regions", "names", "format_version")


@dataclass(frozen=True)
class BundleFile:
    """Each bundle's keys. Files are named from the folder of `path`, filled with `words`."""

    path: Path
    keys: dict[str, dict[str, Any]]
    atlas: dict[str, str]
    words: Mapping[str, str]

    @property
    def starts(self) -> dict[str, str]:
        """The end that was chosen for each profile."""
        return {name: keys["start"] for name, keys in self.keys.items() if "start" in keys}

    @property
    def is_shared(self) -> bool:
        """Whether it names the same files for every scan."""
        return not re.search(r"\{\w+\}", str([self.keys, self.atlas]))

    def files(self) -> list[Path]:
        """Itself, and every file that it names."""
        words = [w for keys in self.keys.values() for key in _PLACES for w in keys.get(key, ())]
        pairs = [(self._file(word), None) for word in words if _is_file(word)]
        return [self.path, *region_files([*pairs, *self._pairs()])]

    def options(self, name: str, regions: Regions | None) -> dict[str, Any]:
        """A bundle's keywords of `track`. Without an atlas of its own it names these `regions`."""
        options = {key: value for key, value in self.keys[name].items() if key != "start"}
        for key in set(_PLACES) & set(options):
            options[key] = [self._region(word, self._regions or regions) for word in options[key]]
        if seeds := options.get("seeds"):
            if not all(each.grid.matches(seeds[0].grid) for each in seeds):
                raise InputError(
                    f"The seeds of {name} lie on several grids. Join them in one file."
                )
            options["seeds"] = Volume(seeds[0].grid, np.any([x.data > 0 for x in seeds], axis=0))
        return options

    @cached_property
    def _regions(self) -> Regions | None:
        return next((load_regions(*pair) for pair in self._pairs()), None)

    def _pairs(self) -> Iterator[tuple[Path, Path | None]]:
        if "regions" in self.atlas:
            names = self.atlas.get("names")
            yield self._file(self.atlas["regions"]), self._file(names) if names else None

    def _file(self, word: str) -> Path:
        return self.path.parent / filled_name(Path(word), self.words)

    def _region(self, word: str, regions: Regions | None) -> Volume:
        if _is_file(word):
            return load_labels(self._file(word))
        entries = regions.entries if regions else {}
        found = [name for name, each in entries.items() if word in (name, str(each.number))]
        if regions and len(found) == 1:
            return regions[found[0]]
        like = found or get_close_matches(word, entries)
        raise InputError(
            f"{self.path} names the region {word!r}, which is not one label's name or number. "
            + (f"Give one of: {', '.join(like)}." if like else "Check the line 'regions = FILE'.")
        )


def _is_file(word: str) -> bool:
    return split_name(word)[1] in NIFTI + NRRD + OTHER_VOLUMES


def read_bundles(path: Path, words: Mapping[str, str]) -> BundleFile:
    """Sections such as "[name]" with lines such as "include = a, b". Those above hold for all."""
    shared: dict[str, Any] = {}
    bundles: dict[str, dict[str, Any]] = {}
    keys = shared
    for line in read_lines(read_text(path, "bundles")):
        line = re.sub(r"\s+#\s.*", "", line).strip()
        try:
            if section := re.fullmatch(r"\[\s*(.*\S)\s*\]", line):
                if section[1].lower() in map(str.lower, bundles):
                    raise InputError("Give each bundle its own name.")
                keys = bundles[section[1]] = {}
            else:
                _add(keys, line, _KEYS + _FILE_KEYS * (keys is shared))
        except (InputError, ValueError) as error:
            raise InputError(f"{path} has the line {line[:80]!r}. {error}") from None
    atlas = {key: shared.pop(key) for key in _FILE_KEYS if key in shared}
    if atlas.get("format_version", str(FORMAT_VERSION)) != str(FORMAT_VERSION):
        raise InputError(f"{path} is not of format version {FORMAT_VERSION}. Update the program.")
    for name, own in bundles.items():
        bundles[name] = (
            shared | own | {k: shared[k] + own[k] for k in _PLACES if k in shared and k in own}
        )
    if not bundles or not all({"seeds", "include"} & set(keys) for keys in bundles.values()):
        raise InputError(
            f"{path} must have a line such as '[name]' for each bundle, and below it 'seeds = "
            "REGION' or 'include = REGION'."
        )
    return BundleFile(path, bundles, atlas, words)


def _add(keys: dict[str, Any], line: str, allowed: tuple[str, ...]) -> None:
    key, value = (part.strip() for part in [*re.split("[=:]", line, maxsplit=1), ""][:2])
    key, words = key.lower().replace("-", "_"), [w for w in cells_of([value], ",")[0] if w]
    if key not in allowed or not words:
        raise InputError(f"Expected '[name]', or 'KEY = VALUE' with one of {', '.join(allowed)}.")
    if key in _PLACES:
        keys.setdefault(key, []).extend(words)
    elif key in keys or len(words) > 1:
        raise InputError(f"Give {key} one value.")
    elif key == "start":
        keys[key] = ENDS.checked(words[0].lower())
    else:
        keys[key] = LIMITS[key].checked(float(words[0])) if key in LIMITS else words[0]
