"""Read a model file of any format version, each by a reader of its own."""

from collections.abc import Callable
from dataclasses import replace

from procova.errors import DataError, FormulaError
from procova.files import PathLike, as_path
from procova.prognostic.score.file.envelope import Content, read
from procova.prognostic.score.file.version_1 import read_version_1
from procova.prognostic.score.file.version_2 import read_version_2
from procova.prognostic.score.first_stage import FirstStage

# A new version adds a reader here. None is ever removed.
READERS: dict[int, Callable[[Content], FirstStage]] = {1: read_version_1, 2: read_version_2}


def stage_from(content: Content) -> FirstStage:
    return READERS[content["format_version"]](content)


def read_model_file(path: PathLike) -> FirstStage:
    content = read(path, READERS)
    try:
        stage = stage_from(content)
    except FormulaError as error:
        raise FormulaError(f"The formula in {path} is refused. {error}") from None
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise DataError(f"{path} is not a valid model file: {reason}. Get the original.") from error
    assert stage.file is not None
    return replace(stage, file=replace(stage.file, path=as_path(path).absolute()))
