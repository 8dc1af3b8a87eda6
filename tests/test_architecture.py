"""Imports flow one way, as doc/architecture.rst describes."""

import ast
from collections import Counter
from importlib import import_module
from pathlib import Path

import pytest

import sklearn_shape

PACKAGE = Path(sklearn_shape.__file__).parent
METHODS = {
    "approximation",
    "compose",
    "convex",
    "digar",
    "isotonic",
    "kriging",
    "pricing",
    "selection",
    "spline",
}
# What each package may import besides itself and the shared top-level modules. The
# empty name is `sklearn_shape` itself.
ALLOWED = {
    "numerics": set(),
    "data": {"numerics"},
    "noise": {"data", "numerics"},
    **{method: {"data", "noise", "numerics", "simulation"} for method in METHODS},
    "simulation": {"data", "noise", "numerics"},
    "optimize": {"data", "noise", "numerics", "simulation", *METHODS},
    "inspection": {"data", "numerics"},
    "plotting": {"data", "inspection", "simulation"},
    "storage": {"data"},
    "demo": {"", "plotting", "simulation"},
}
# The file names that recur, each for the same job.
RECURRING = {
    "__init__": "what a package exports",
    "_arguments": "checks of one estimator's own arguments",
    "_classifier": "the estimator that classifies",
    "_fit": "the steps from checked data to a surface",
    "_policy": "the estimator that decides",
    "_problem": "the data as a solver sees them",
    "_regressor": "the estimator that predicts",
    "_surface": "the fitted function",
}
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in PACKAGE.rglob("*.py")
}


def imports(tree):
    """Yield the dotted path of everything imported, within functions too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_every_package_has_a_place():
    assert {name.split(".")[0] for name in MODULES if "." in name} == set(ALLOWED)


@pytest.mark.parametrize("package", sorted(ALLOWED))
def test_a_package_imports_only_from_below_and_never_from_inside(package):
    for name, tree in MODULES.items():
        if name.startswith(f"{package}."):
            for path in imports(tree):
                if path[0] == "sklearn_shape" and path[1] not in (package, *MODULES):
                    source = path[1] if path[1] in ALLOWED else ""
                    assert source in ALLOWED[package], (name, path)
                    assert not any(part.startswith("_") for part in path), (name, path)


def test_shared_modules_import_no_package():
    for name, tree in MODULES.items():
        if "." not in name and name != "__init__":
            ours = [path[1] for path in imports(tree) if path[0] == "sklearn_shape"]
            assert set(ours) <= set(MODULES), name


def test_only_the_public_api_of_other_libraries_is_imported():
    for name, tree in MODULES.items():
        for path in imports(tree):
            if path[0] not in ("sklearn_shape", "__future__"):
                assert not any(part.startswith("_") for part in path), (name, path)


def test_compiled_code_is_in_the_loops_files_and_nowhere_else():
    compiled = {
        name
        for name, tree in MODULES.items()
        for path in imports(tree)
        if path[0] == "numba" or path[-1] == "compiled"
    }
    assert compiled - {"numerics._compile", "numerics.__init__"} == {
        n for n in MODULES if n.endswith("_loops")
    }


def test_a_file_name_recurs_only_for_the_same_job():
    counts = Counter(name.split(".")[-1] for name in MODULES)
    assert {name for name, count in counts.items() if count > 1} == set(RECURRING)


@pytest.mark.parametrize("package", ["data", "noise", "numerics"])
def test_a_shared_package_exports_just_what_others_import(package):
    used = {
        path[2]
        for name, tree in MODULES.items()
        if not name.startswith(f"{package}.")
        for path in imports(tree)
        if path[:2] == ["sklearn_shape", package]
    }
    assert used == set(import_module(f"sklearn_shape.{package}").__all__)
