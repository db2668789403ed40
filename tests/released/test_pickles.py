"""A pickle opens in the release that wrote it, and any other says why it does not."""

import copy
import dataclasses
import io
import pickle
import pickletools
import subprocess
import sys

import cloudpickle
import joblib
import pytest
from pandas.testing import assert_frame_equal

import procova
from procova import DataError, pickling
from tests.support.releases import MADE_BY, RELEASES, example

STORED = [path for release in RELEASES for path in sorted(release.glob("pickles/*.pickle"))]


@pytest.fixture(params=MADE_BY)
def result(request):
    if request.param == "Crosscheck":
        request.getfixturevalue("r")
    return example(request.param)


def through_joblib(result):
    joblib.dump(result, file := io.BytesIO())
    file.seek(0)
    return joblib.load(file)


def test_every_public_result_is_tried():
    classes = {
        name
        for module in (procova, procova.rbridge)
        for name in module.__all__
        if hasattr(getattr(module, name), "summary")
    }
    assert classes == set(MADE_BY)


@pytest.mark.filterwarnings("ignore::procova.ProcovaWarning")
def test_a_result_travels_within_a_release(result):
    ways = [
        copy.copy,
        copy.deepcopy,
        dataclasses.replace,
        through_joblib,
        lambda each: pickle.loads(cloudpickle.dumps(each)),
        lambda each: pickle.loads(pickle.dumps(each, protocol=2)),
        lambda each: pickle.loads(pickle.dumps(each)),
    ]
    expected = result.tidy()
    for way in ways:
        other = way(result)
        assert type(other) is type(result)
        assert vars(other) is not vars(result)
        assert_frame_equal(other.tidy(), expected, rtol=1e-9, atol=0)


def test_another_release_is_refused_before_anything_else_is_read(result, monkeypatch):
    with monkeypatch.context() as other:
        other.setattr(pickling, "__version__", "9.9.9")
        whole = pickle.dumps(result, protocol=2)
    first_call = next(at for code, _, at in pickletools.genops(whole) if code.name == "REDUCE")
    head = whole[: first_call + 1]
    assert type(result).__name__.encode() not in head
    for data in (whole, head):
        with pytest.raises(DataError, match=f"by procova 9.9.9, .* procova {procova.__version__}"):
            pickle.loads(data)


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parents[1].name}-{path.stem}")
def test_a_released_pickle_is_refused(path):
    with pytest.raises(DataError, match="opens only in the release that wrote it"):
        pickle.loads(path.read_bytes())


def test_so_it_is_in_a_process_that_has_not_imported_procova():
    code = """if True:
        import pickle, sys
        for path in sys.argv[1:]:
            try:
                pickle.load(open(path, "rb"))
            except ValueError as error:
                print(error)
    """
    # The cross-check's comes first, since its class is outside the folder that explains a move.
    paths = sorted(STORED, key=lambda path: path.stem != "Crosscheck")
    run = subprocess.run([sys.executable, "-c", code, *paths], capture_output=True, text=True)
    assert run.stdout.count("opens only in the release that wrote it") == len(paths), run.stderr


def test_a_moved_module_is_explained_and_is_still_a_missing_module(monkeypatch):
    monkeypatch.setattr(sys, "meta_path", list(sys.meta_path))
    pickling.refuse_pickles_from(["procova.moved"])
    with pytest.raises(DataError, match="written by procova 0.1.0"):
        pickle.loads(b"cprocova.moved\nResult\n.")
    with pytest.raises(ModuleNotFoundError, match="No module named 'procova.moved'"):
        __import__("procova.moved")
    with pytest.raises(ModuleNotFoundError, match="^No module named 'procova.other'$"):
        __import__("procova.other")
