"""A pickle carries a result between processes of one release, and is refused by any other.

A result's private fields change between releases, so an old pickle could open and then give wrong
numbers. Each refusal comes before those fields are read, since their classes may be gone.
"""

import sys
from collections.abc import Iterable
from importlib.abc import MetaPathFinder
from typing import TYPE_CHECKING, Any, SupportsIndex

from procova.errors import DataError
from procova.version import __version__

_UNSTAMPED = "0.1.0"  # the one release whose pickles do not name it


def _refusal(release: str) -> str:
    return (
        f"This pickle was written by procova {release}, and this is procova {__version__}. A "
        "pickle opens only in the release that wrote it. Run the analysis again, or open the "
        "pickle with that release and keep a model with save(), or a result with tidy()."
    )


# Pickles name the next two functions, so every later release must keep them here.
def check_release(release: str) -> None:
    if release != __version__:
        raise DataError(_refusal(release))


def blank(_stamp: object, kind: type) -> object:
    return object.__new__(kind)


class _Stamp:
    """Unpickling it checks the release."""

    def __reduce__(self) -> tuple[Any, ...]:
        return check_release, (__version__,)


class PickledWithRelease:
    """The base of a result. Its constructor must take at least one argument."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        # The stamp stands before the class, which another release may keep in another module.
        return blank, (_Stamp(), type(self)), (vars(self),)

    def __setstate__(self, state: object) -> None:
        # Protocols 0 and 1 do not call __new__. Without a stamp, their state is a bare dict.
        if not isinstance(state, tuple):
            raise DataError(_refusal(_UNSTAMPED))
        vars(self).update(state[0])

    if not TYPE_CHECKING:  # or a type checker would accept any arguments

        def __new__(cls, *arguments, **keywords):
            # Only a pickle without a stamp asks for a result with no fields.
            if not (arguments or keywords):
                raise DataError(_refusal(_UNSTAMPED))
            return super().__new__(cls)


class _MovedModuleError(ModuleNotFoundError, DataError):
    """Also what an import statement expects of a module that is not there."""


class _MovedModules(MetaPathFinder):
    def __init__(self, names: Iterable[str]) -> None:
        self._names = frozenset(names)

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name in self._names:
            raise _MovedModuleError(
                f"No module named {name!r}. In a program, import from procova itself. If you are "
                f"opening a pickle: {_refusal(_UNSTAMPED)}",
                name=name,
            )


def refuse_pickles_from(modules: Iterable[str]) -> None:
    """Explain the failure of a pickle without a stamp, whose class was in one of `modules`.

    Python asks this finder last, so a module that exists is imported as usual.
    """
    sys.meta_path.append(_MovedModules(modules))
