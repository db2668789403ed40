"""A folder that keeps a study's finished cells, and knows which study they belong to."""

import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from procova.errors import DataError, joined, warn
from procova.files import PathLike, as_path, write_atomically
from procova.version import __version__

MANIFEST = "study.json"


class Checkpoint:
    def __init__(self, folder: PathLike, study: Mapping[str, object]) -> None:
        self._folder = as_path(folder)
        # Another release of either may draw other numbers from the same seed.
        versions = {"procova version": __version__, "numpy version": np.__version__}
        self._text = json.dumps({**study, **versions}, indent=1, sort_keys=True)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            names = [path.name for path in self._folder.iterdir() if path.name[0] != "."]
        except OSError as error:
            raise DataError(
                f"Could not use {folder} as a checkpoint folder: {error.strerror or error}."
            ) from error
        if MANIFEST in names:
            self._check_same_study()
        elif names:
            raise DataError(
                f"{folder} holds other files, and is not a checkpoint. Name a new or empty folder."
            )
        else:
            write_atomically(self._folder / MANIFEST, self._text.encode())

    def _check_same_study(self) -> None:
        ours, manifest = json.loads(self._text), self._folder / MANIFEST
        try:
            theirs = dict(json.loads(manifest.read_bytes()))
        except (OSError, ValueError, TypeError, RecursionError) as error:
            raise DataError(f"{manifest} is damaged. Name a new checkpoint folder.") from error
        if differing := [key for key in ours | theirs if ours.get(key) != theirs.get(key)]:
            raise DataError(
                f"{self._folder} is the checkpoint of a study that differs in its "
                f"{joined(differing)}. Run that study again, or name a new folder."
            )

    def _path(self, cell: str) -> Path:
        """The name is the study's too, so a file copied from another is never read."""
        digest = hashlib.sha256((self._text + cell).encode()).hexdigest()
        return self._folder / f"cell-{digest[:32]}.npz"

    def load(self, cells: Iterable[str]) -> dict[str, dict[str, NDArray[Any]]]:
        finished = {}
        for cell in cells:
            if not (path := self._path(cell)).exists():
                continue
            try:
                with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as arrays:
                    names, *values = (arrays[f"arr_{n}"] for n in range(len(arrays)))
                finished[cell] = dict(zip(names.tolist(), values, strict=True))
            except (OSError, KeyError, ValueError, EOFError, zipfile.BadZipFile, zlib.error):
                warn(f"{path} is damaged, so its cell, {cell}, is run again.")
        return finished

    def save(self, cell: str, results: Mapping[str, Any]) -> None:
        packed = io.BytesIO()
        np.savez(packed, np.array(list(results), dtype=str), *results.values())
        write_atomically(self._path(cell), packed.getvalue())
