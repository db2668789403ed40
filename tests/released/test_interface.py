"""A program written against a release keeps working, and keeps its numbers."""

import inspect
from operator import attrgetter

import pytest
import typer

import procova
from procova.cli import app
from tests.support.releases import MADE_BY, RELEASES, evaluate, example, recorded

# An argument's old default, and the new one that means the same for every released call.
EQUIVALENT_DEFAULTS = {("hc", "'HC0'", "None")}
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def breaks(released, function):
    """Why a call that suited the `released` arguments might not suit `function`."""
    parameters = inspect.signature(function).parameters
    for position, (name, kind, default) in enumerate(released):
        if (now := parameters.get(name)) is None:
            yield f"{name} is gone"
            continue
        if now.kind.name != kind:
            yield f"{name} was {kind}"
        elif kind.startswith("POSITIONAL") and list(parameters).index(name) != position:
            yield f"{name} has moved"
        shown = None if now.default is now.empty else repr(now.default)
        if shown != default and (name, default, shown) not in EQUIVALENT_DEFAULTS:
            yield f"{name} had the default {default}"
    for name in parameters.keys() - {name for name, _, _ in released}:
        new = parameters[name]
        if new.default is new.empty and not new.kind.name.startswith("VAR"):
            yield f"{name} is new and required"


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda a, b=1, new=0, *, hc=None, newer=0: 0, []),
        (lambda a, b=1: 0, ["hc is gone"]),
        (lambda a, *, b=1, hc="HC0": 0, ["b was POSITIONAL_OR_KEYWORD"]),
        (lambda a, new=0, b=1, *, hc="HC0": 0, ["b has moved"]),
        (lambda a, b=1, *, hc="HC3": 0, ["hc had the default 'HC0'"]),
        (lambda a, b=1, *, hc="HC0", new: 0, ["new is new and required"]),
    ],
)
def test_each_kind_of_break_is_noticed(function, expected):
    either = "POSITIONAL_OR_KEYWORD"
    released = [["a", either, None], ["b", either, "1"], ["hc", "KEYWORD_ONLY", "'HC0'"]]
    assert list(breaks(released, function)) == expected


def python_names(release):
    return {
        name.removeprefix("procova."): arguments
        for name, arguments in recorded(release, "interface").items()
        if not name.startswith("$")
    }


@each_release
def test_every_function_and_method_takes_its_arguments(release):
    found = [
        f"{name}: {reason}"
        for name, arguments in python_names(release).items()
        if arguments is not None
        for reason in breaks(arguments, attrgetter(name)(procova))
    ]
    assert found == []


@each_release
def test_every_name_is_exported(release):
    modules = {"": procova, "datasets": procova.datasets, "rbridge": procova.rbridge}
    for name in python_names(release):
        owner, _, member = name.rpartition(".")
        if owner in modules:
            assert member in modules[owner].__all__
            assert hasattr(modules[owner], member)
        elif owner.rpartition(".")[2] not in MADE_BY:  # results are tried below
            assert hasattr(attrgetter(owner)(procova), member)


@each_release
@pytest.mark.parametrize("kind", MADE_BY)
def test_every_result_has_its_fields(release, kind, request):
    home = procova
    if kind == "Crosscheck":
        request.getfixturevalue("r")
        home = procova.rbridge
    result = example(kind)
    assert isinstance(result, getattr(home, kind))
    paths = [name.split(".") for name in python_names(release)]
    members = [path[-1] for path in paths if path[-2:-1] == [kind]]
    assert [member for member in members if not hasattr(result, member)] == []


@each_release
def test_every_flag_is_accepted(release):
    now = {
        f"$ procova {name} {flag}"
        for name, command in typer.main.get_command(app).commands.items()
        for option in command.params
        for flag in (*option.opts, *option.secondary_opts)
    }
    released = {name for name in recorded(release, "interface") if name.startswith("$")}
    assert released
    assert released - now == set()


# A later release may warn where a default is doubtful.
@pytest.mark.filterwarnings("ignore::procova.ProcovaWarning")
@pytest.mark.parametrize(
    ("code", "value"),
    [
        pytest.param(code, value, id=f"{release.name}-{code.partition('(')[0]}")
        for release in RELEASES
        for code, value in recorded(release, "expected")["calls"].items()
    ],
)
def test_a_seeded_call_keeps_its_value(code, value):
    assert evaluate(code) == pytest.approx(value, rel=1e-7)
