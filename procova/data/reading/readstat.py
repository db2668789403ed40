"""Call pyreadstat in a process of its own, because a damaged file can crash its C library."""

import io
import os
import pickle
import subprocess
import sys
import warnings
from typing import Any

from procova.data.reading.limits import check_shape
from procova.errors import DataError, warn

_STARTED = b"started\n"


def call_reader(function: str, data: bytes, encoding: str | None) -> tuple[Any, Any]:
    """The frame and the metadata that pyreadstat's `function` gives for these bytes."""
    request = (function, data, encoding)
    reply = _ask_child(pickle.dumps(request))
    if not reply.startswith(_STARTED):  # an embedded Python may be unable to start another
        outcome, warned = _attempt(*request), []
    else:
        try:
            outcome, warned = pickle.loads(memoryview(reply)[len(_STARTED) :])
        except (EOFError, pickle.UnpicklingError):
            raise DataError(
                "It is damaged, or too large for the memory: the library that reads it crashed. "
                "Get the file again."
            ) from None
    if isinstance(outcome, Exception):
        raise outcome
    for message in warned:
        warn(f"The file's reader warned: {message}")
    frame, meta = outcome
    return frame, meta


def _ask_child(request: bytes) -> bytes:
    command = [sys.executable or "", "-P", "-m", __name__]
    settings = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    try:
        return subprocess.run(command, input=request, env=settings, capture_output=True).stdout
    except OSError:
        return b""


def _attempt(function: str, data: bytes, encoding: str | None) -> Any:
    """The result or the exception."""
    import pyreadstat

    read = getattr(pyreadstat, function)
    chosen = {"encoding": encoding} if encoding else {}
    try:
        if function == "read_sas7bcat":
            return read(io.BytesIO(data), **chosen)
        _, meta = read(io.BytesIO(data), metadataonly=True, **chosen)
        check_shape(meta.number_rows or 0, meta.number_columns)
        # Special and declared missing values arrive as NaN. Its dates know only some formats.
        return read(io.BytesIO(data), disable_datetime_conversion=True, **chosen)
    except Exception as error:
        return error


if __name__ == "__main__":
    import pandas  # noqa: F401  (a failure to load must come before the mark)
    import pyreadstat  # noqa: F401

    os.write(sys.stdout.fileno(), _STARTED)
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        result = _attempt(*pickle.load(sys.stdin.buffer))
    own = [str(each.message) for each in caught or () if issubclass(each.category, UserWarning)]
    pickle.dump((result, list(dict.fromkeys(own))), sys.stdout.buffer)
