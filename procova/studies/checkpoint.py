"""A folder that keeps a study's finished cells, and knows which study they belong to.

The manifest holds the study, and the versions of procova and numpy that began it. It is written
once. Each cell's file holds its results and the versions that computed them. Versions are reported
and never compared for a refusal, so that finished cells survive an upgrade.
"""

import hashlib
import io
import json
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from procova.errors import DataError, counted, joined, warn
from procova.files import PathLike, as_path, write_atomically
from procova.version import __version__

MANIFEST = "study.json"


def _versions() -> dict[str, str]:
    return {"procova version": __version__, "numpy version": np.__version__}


def _software(versions: Mapping[str, object]) -> str:
    return f"procova {versions.get('procova version')} with numpy {versions.get('numpy version')}"


def _as_text(manifest: Mapping[str, object]) -> str:
    return json.dumps(manifest, indent=1, sort_keys=True)


class Checkpoint:
    def __init__(self, folder: PathLike, study: Mapping[str, object]) -> None:
        self._folder = as_path(folder)
        self._manifest = json.loads(_as_text({**study, **_versions()}))
        self._software_of_cell: dict[str, str] = {}
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            names = [path.name for path in self._folder.iterdir() if path.name[0] != "."]
        except OSError as error:
            raise DataError(
                f"Could not use {folder} as a checkpoint folder: {error.strerror or error}."
            ) from error
        if MANIFEST in names:
            self._manifest = self._stored_manifest()
        elif names:
            raise DataError(
                f"{folder} holds other files, and is not a checkpoint. Name a new or empty folder."
            )
        else:
            write_atomically(self._folder / MANIFEST, _as_text(self._manifest).encode())
        self._digest = hashlib.sha256(_as_text(self._manifest).encode())

    def _stored_manifest(self) -> dict[str, Any]:
        """The folder's own, which must be of the same study."""
        ours, path = self._manifest, self._folder / MANIFEST
        try:
            theirs = dict(json.loads(path.read_bytes()))
        except (OSError, ValueError, TypeError, RecursionError) as error:
            raise DataError(f"{path} is damaged. Name a new checkpoint folder.") from error
        settings = [key for key in ours | theirs if key not in _versions()]
        if differing := [key for key in settings if ours.get(key) != theirs.get(key)]:
            # A user's scenario is known by its draws, which another version may change.
            began = _software(theirs)
            hint = "" if began == _software(ours) else f" It was begun under {began}."
            raise DataError(
                f"{self._folder} is the checkpoint of a study that differs in its "
                f"{joined(differing)}.{hint} Run that study again, or name a new folder."
            )
        return theirs

    def _path(self, cell: str) -> Path:
        """The name is the study's too, so a file copied from another is never read."""
        digest = self._digest.copy()
        digest.update(cell.encode())
        return self._folder / f"cell-{digest.hexdigest()[:32]}.npz"

    def load(self, cells: Iterable[str]) -> dict[str, dict[str, NDArray[Any]]]:
        finished = {}
        for cell in cells:
            if not (path := self._path(cell)).exists():
                continue
            try:
                with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as file:
                    arrays = dict(file)
                # In 0.1.0 a cell named no versions, since they were always the manifest's.
                software = str(arrays.pop("software", _software(self._manifest)))
                names, *values = (arrays[f"arr_{n}"] for n in range(len(arrays)))
                finished[cell] = dict(zip(names.tolist(), values, strict=True))
                self._software_of_cell[cell] = software
            except (OSError, KeyError, ValueError, EOFError, zipfile.BadZipFile, zlib.error):
                warn(f"{path} is damaged, so its cell, {cell}, is run again.")
        return finished

    def save(self, cell: str, results: Mapping[str, Any]) -> None:
        packed, software = io.BytesIO(), _software(_versions())
        np.savez(packed, np.array(list(results), dtype=str), *results.values(), software=software)
        write_atomically(self._path(cell), packed.getvalue())
        self._software_of_cell[cell] = software

    def report_versions(self, notes: list[str]) -> None:
        """Note that the cells are another version's; or warn, if no one version gave them all."""
        counts = Counter(self._software_of_cell.values())
        if counts.keys() <= {_software(_versions())}:
            return
        sources = [f"{counted(count, 'cell')} from {name}" for name, count in counts.items()]
        message = (
            f"The checkpoint holds {joined(sources)}. Another version can give other numbers for "
            "the same seed. To compute every cell with the installed one, name a new folder."
        )
        if len(counts) > 1:
            warn(message)
        else:
            notes.append(message)
