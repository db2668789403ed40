"""No module imports itself through others, even inside a function or for type checking."""

from graphlib import CycleError, TopologicalSorter

import grimp
import pytest


def circles(package):
    """Import circles, each as its modules in order. Cutting them all would leave none."""
    graph = grimp.build_graph(package, cache_dir=None, exclude_type_checking_imports=False)
    imports = {
        module: sorted(graph.find_modules_directly_imported_by(module) - {module})
        for module in sorted(graph.modules)
    }
    found = []
    while True:
        try:
            TopologicalSorter(imports).prepare()
        except CycleError as error:
            circle = error.args[1][::-1]
            found.append(circle)
            imports[circle[0]].remove(circle[1])
        else:
            return found


def test_the_package_has_no_import_circle():
    found = circles("procova")
    assert not found, "\n".join(" -> ".join(circle) for circle in found)


@pytest.mark.parametrize(
    ("last", "is_circle"),
    [
        ("import json", False),
        ("import planted.a", True),
        ("from .. import a", True),
        ("def later():\n    from planted.a import name", True),
        ("from typing import TYPE_CHECKING\nif TYPE_CHECKING:\n    from planted.a import A", True),
    ],
)
def test_a_planted_circle_is_found(last, is_circle, tmp_path, monkeypatch):
    (tmp_path / "planted" / "inner").mkdir(parents=True)
    for name, code in {
        "__init__": "",
        "a": "from planted import b",
        "b": "from planted.inner.c import name",
        "inner/__init__": "",
        "inner/c": last,
    }.items():
        (tmp_path / "planted" / f"{name}.py").write_text(code + "\n")
    monkeypatch.syspath_prepend(tmp_path)
    expected = [{"planted.a", "planted.b", "planted.inner.c"}] if is_circle else []
    assert [set(circle) for circle in circles("planted")] == expected
