"""R's serialization format, as section 1.8 of R Internals describes it.

Vectors and their attributes are kept. Functions, environments and the like are stepped over, so
that whatever else a file holds, its data frames can be read.
"""

import struct
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from procova.data.reading.limits import check_shape

_SYMBOL, _ENVIRONMENT, _STRING, _BYTECODE, _POINTER, _WEAK, _S4 = 1, 4, 9, 21, 22, 23, 25
_ALTREP, _REPEATED, _REPEATABLE, _REFERENCE = 238, 243, 244, 255
_PAIRS, _CALLS, _CALLS_WITH_ATTRIBUTES = (2, 3, 5, 6, 17), (2, 6), (239, 240)
_PRIMITIVES, _NAMED_ENVIRONMENTS = (7, 8), (247, 248, 249)
_CONSTANTS = (241, 242, 250, 251, 252, 253, 254)
_ARRAYS = {
    10: ("logical", "i4"),
    13: ("integer", "i4"),
    14: ("double", "f8"),
    15: ("complex", "c16"),
    24: ("raw", "u1"),
}
_LISTS = {16: "character", 19: "list", 20: "expression"}
_HAS_ATTRIBUTES, _HAS_TAG, _LATIN1, _UTF8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15
NA_INTEGER = -(2**31)


@dataclass
class RObject:
    kind: str = "other"  # as R's typeof() has it, for vectors and pairlists
    content: Any = ()  # or a function that gives it, where R stored only a recipe
    attributes: dict[str, "RObject"] = field(default_factory=dict)

    @cached_property
    def values(self) -> Any:
        """An array or a list. Text is None if missing, and bytes if it cannot be decoded."""
        return self.content() if callable(self.content) else self.content

    def attribute(self, name: str) -> list[Any]:
        return list(self.attributes[name].values) if name in self.attributes else []


class _Binary:
    def __init__(self, data: bytes, order: str) -> None:
        self._data, self._order, self._at = data, order, 2
        self._unpack = struct.Struct(f"{order}i").unpack_from

    def integer(self) -> int:
        self._at += 4
        number: int = self._unpack(self._data, self._at - 4)[0]
        return number

    def string(self, size: int) -> bytes:
        self._at += size
        if size < 0 or self._at > len(self._data):
            raise EOFError("it ends too early")
        return self._data[self._at - size : self._at]

    def array(self, kind: str, size: int) -> Any:
        stored = np.dtype(self._order + kind)
        return np.frombuffer(self.string(size * stored.itemsize), stored).astype(kind)


class _Ascii:
    def __init__(self, data: bytes) -> None:
        self._lines = iter(data.replace(b"\r\n", b"\n").split(b"\n")[1:-1])

    def integer(self) -> int:
        return NA_INTEGER if (line := next(self._lines)) == b"NA" else int(line)

    def string(self, size: int) -> bytes:
        escaped = next(self._lines).replace(b"\\\\", b"\\134").replace(b"\\?", b"?")
        return escaped.decode("unicode_escape").encode("latin-1")

    def array(self, kind: str, size: int) -> Any:
        if kind == "i4":
            return np.array([self.integer() for _ in range(size)], kind)
        lines = [next(self._lines).decode() for _ in range(size * (1 + (kind == "c16")))]
        if kind == "u1":
            return np.array([int(line, 16) for line in lines], kind)
        numbers = [np.nan if n == "NA" else float.fromhex(n) if "x" in n else n for n in lines]
        return np.array(list(map(float, numbers))).view(kind)


def unserialize(data: bytes, encoding: str | None) -> RObject:
    """The object in an uncompressed rds file, or a named list of those in an rda file."""
    is_workspace = data.startswith(b"RD")
    saved: RObject = _Reader(data.partition(b"\n")[2] if is_workspace else data, encoding).item()
    if not is_workspace:
        return saved
    names = RObject("character", [tag for tag, _ in saved.values])
    return RObject("list", [each for _, each in saved.values], {"names": names})


class _Reader:
    def __init__(self, data: bytes, encoding: str | None) -> None:
        order = {b"X": ">", b"B": "<"}.get(data[:1])
        self._source = source = _Binary(data, order) if order else _Ascii(data)
        version, _, _ = source.integer(), source.integer(), source.integer()
        self._native = source.string(source.integer()).decode() if version > 2 else "utf-8"
        self._encoding = encoding
        self._seen: list[Any] = []

    def item(self, flags: int | None = None) -> Any:
        """Text for a string or a symbol, and otherwise an RObject."""
        source = self._source
        flags = source.integer() if flags is None else flags
        code = flags & 0xFF
        if code == _STRING:
            return None if (size := source.integer()) == -1 else self._text(size, flags)
        if code == _REFERENCE:
            return self._seen[(flags >> 8 or source.integer()) - 1]
        if code == _SYMBOL:
            self._seen.append(self.item())
            return self._seen[-1]
        if code in _PAIRS:
            return self._pairs(flags)
        if code == _ALTREP:
            name, state = self.item().values[0][1], self.item()
            return RObject(*_expanded(name, state), dict(self.item().values))
        found = RObject()
        if code in _ARRAYS:
            found = RObject(_ARRAYS[code][0], source.array(_ARRAYS[code][1], self._length()))
        elif code in _LISTS:
            found = RObject(_LISTS[code], self._items(self._length()))
        else:
            self._step_over(code)
        if flags & _HAS_ATTRIBUTES:
            found.attributes = dict(self.item().values)
        return found

    def _items(self, count: int) -> list[Any]:
        return [self.item() for _ in range(count)]

    def _length(self) -> int:
        if (size := self._source.integer()) < 0:
            raise ValueError("a vector's length is out of range")
        return size

    def _text(self, size: int, flags: int) -> str | bytes:
        stored = self._source.string(size)
        if stored.isascii():
            return stored.decode()
        declared = "cp1252" if flags & _LATIN1 else "utf-8" if flags & _UTF8 else self._native
        for encoding in [self._encoding] if self._encoding else [declared, "utf-8"]:
            with suppress(UnicodeError, LookupError):
                return stored.decode(encoding)
        return stored

    def _pairs(self, flags: int) -> RObject:
        """As (tag, value). A loop, since a workspace may hold thousands of objects."""
        pairs = []
        while flags & 0xFF in _PAIRS:
            self._items(bool(flags & _HAS_ATTRIBUTES))
            pairs.append((self.item() if flags & _HAS_TAG else None, self.item()))
            flags = self._source.integer()
        last = self.item(flags)
        return RObject("pairlist", pairs if flags & 0xFF in _CONSTANTS else [*pairs, (None, last)])

    def _step_over(self, code: int) -> None:
        source = self._source
        if code in (_ENVIRONMENT, _POINTER, _WEAK, *_NAMED_ENVIRONMENTS):
            self._seen.append(RObject())
        if code == _ENVIRONMENT:
            source.integer()
            self._items(4)
        elif code in _NAMED_ENVIRONMENTS:
            source.integer()
            self._items(source.integer())
        elif code == _POINTER:
            self._items(2)
        elif code in _PRIMITIVES:
            source.string(source.integer())
        elif code == _BYTECODE:
            source.integer()
            self._step_over_compiled(code)
        elif code not in (_WEAK, _S4, *_CONSTANTS):
            raise ValueError(f"R has no type {code}")

    def _step_over_compiled(self, code: int) -> None:
        source = self._source
        while code in (_REPEATABLE, *_CALLS, *_CALLS_WITH_ATTRIBUTES):
            if code == _REPEATABLE:
                _, code = source.integer(), source.integer()
            self._items(1 + (code in _CALLS_WITH_ATTRIBUTES))
            self._step_over_compiled(source.integer())
            code = source.integer()
        if code == _REPEATED:
            source.integer()
            return
        self.item()
        for _ in range(source.integer() if code == _BYTECODE else 0):
            self._step_over_compiled(source.integer())


def _expanded(name: str, state: RObject) -> tuple[str, Callable[[], Any] | tuple[()]]:
    """The kind and content of a vector that R stored as a recipe, such as 1:1e12."""
    if name in ("compact_intseq", "compact_realseq"):
        size, first, step = state.values

        def sequence() -> Any:
            check_shape(int(size), 1)
            return first + step * np.arange(int(size))

        return "integer" if "int" in name else "double", sequence
    if name.startswith("wrap_"):
        inner = state.values[0][1] if state.kind == "pairlist" else state.values[0]
        return inner.kind, lambda: inner.values
    if name == "deferred_string":
        (_, numbers), (_, penalty) = state.values
        return "character", lambda: _as_character(numbers, int(penalty.values[0]))
    return "other", ()


def _as_character(numbers: RObject, penalty: int) -> list[str | None]:
    """As R writes numbers: to 15 digits, and with an exponent where that is shorter."""
    if numbers.kind == "integer":
        return [None if each == NA_INTEGER else str(int(each)) for each in numbers.values.tolist()]

    def written(number: float) -> str:
        fixed = np.format_float_positional(number + 0.0, 15, fractional=False, trim="-")
        short = np.format_float_scientific(float(f"{number:.14e}"), trim="-")
        return (short if len(fixed) > len(short) + penalty else fixed).replace("inf", "Inf")

    return [None if each != each else written(each) for each in numbers.values.tolist()]
