"""help() explains every public function and class: its arguments, an example and its sources."""

import dataclasses
import doctest
import inspect
import re

import pytest

import procova
from procova.data import actg175
from tests.support.real_data import offer_data


def is_explained(value):
    if inspect.isclass(value):
        return not issubclass(value, BaseException)  # warnings too
    return callable(value)


PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (procova, procova.datasets, procova.rbridge)
    for name in module.__all__
    if is_explained(getattr(module, name))
}
each_name = pytest.mark.parametrize("name", PUBLIC)


def section(value, title):
    """The indented text under a heading of the docstring."""
    # A class must speak for itself, while a method may leave that to the one that it overrides.
    text = (
        inspect.cleandoc(value.__doc__ or "") if inspect.isclass(value) else inspect.getdoc(value)
    )
    found = re.search(rf"^{title}:\n((?: +.*\n|\n)*)", f"{text}\n", re.MULTILINE)
    return found[1] if found else ""


def methods(kind):
    """Its public methods, with those that it inherits from procova's own classes."""
    return {
        name: method
        for name, method in inspect.getmembers(kind, inspect.isroutine)
        if not name.startswith("_")
        and inspect.isfunction(getattr(method, "__func__", method))
        and method.__module__.partition(".")[0] == kind.__module__.partition(".")[0]
        and "sklearn" not in method.__code__.co_filename
    }


def unexplained_arguments(value):
    found = []
    if inspect.isclass(value):
        for name, method in methods(value).items():
            found += [f"{name}({argument})" for argument in unexplained_arguments(method)]
        # A result is made by a function, so its user passes it no arguments.
        if dataclasses.is_dataclass(value) or hasattr(value, "summary"):
            return found
    entries = re.findall(
        r"^    \*{0,2}(\w+)(?: \(.*?\))?: +\S", section(value, "Args"), re.MULTILINE
    )
    arguments = [name for name in inspect.signature(value).parameters if name != "self"]
    return found + [name for name in arguments if name not in entries]


def run_examples(value, name):
    """doctest's report of what failed, in the docstring and in those of any methods."""
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    )
    report = []
    for text in docstrings(value):
        runner.run(doctest.DocTestParser().get_doctest(text, {}, name, None, 0), out=report.append)
    return "".join(report)


def docstrings(value):
    owners = [value, *(methods(value).values() if inspect.isclass(value) else ())]
    return [inspect.getdoc(owner) or "" for owner in owners]


@each_name
def test_each_argument_is_explained(name):
    assert unexplained_arguments(PUBLIC[name]) == []


@each_name
def test_there_are_references(name):
    assert section(PUBLIC[name], "References").strip()


@each_name
def test_there_is_an_example_and_it_runs(name, request, tmp_path, monkeypatch):
    value = PUBLIC[name]
    parse = doctest.DocTestParser().get_examples
    assert parse(section(value, "Examples"))
    examples = [example for text in docstrings(value) for example in parse(text)]
    assert not any(example.options.get(doctest.SKIP) for example in examples)

    code = "".join(example.source for example in examples)
    if "actg175" in code.lower():
        offer_data(monkeypatch, "ACTG175.rda")
    if re.search("rbridge|check_r", name + code):
        request.getfixturevalue("r")
    monkeypatch.setattr(actg175, "_download", lambda: pytest.fail("An example tried to download."))
    monkeypatch.chdir(tmp_path)
    report = run_examples(value, name)
    assert not report, report


def test_gaps_and_wrong_examples_are_noticed():
    class Planted:
        """A class.

        Args:
            told: This one is explained, and its text goes on:
                untold: but this is no entry.

        Examples:
            >>> 1 + 1
            2
        """

        def __init__(self, told, untold): ...

        def method(self, first, **rest):
            """A method.

            Args:
                **rest: These are explained.

            Returns:
                first: This is in another section.

            Examples:
                >>> 2 + 2
                5
            """

    assert unexplained_arguments(Planted) == ["method(first)", "untold"]
    assert section(Planted, "References") == ""
    report = run_examples(Planted, "Planted")
    assert "2 + 2" in report
    assert "1 + 1" not in report
