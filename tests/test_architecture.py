"""Imports flow one way, as doc/architecture.rst describes."""

import ast
import re
from collections import Counter
from importlib import import_module
from pathlib import Path

import joblib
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
    "_common_random_numbers": "the errors that runs with one label share",
    "_driver": "how the ask-and-tell loop runs a package's policy",
    "_intervals": "confidence limits for the mean",
    "_migration": "the steps from earlier formats",
    "_procedure": "what chooses the runs of the ask-and-tell loop",
    "_working_set": "the constraints that a solver holds for now",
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


def test_the_top_holds_only_what_serves_every_package():
    shared = {name for name in MODULES if "." not in name}
    assert shared == {
        "__init__",
        "_base",
        "_optional",
        "_state",
        "_typing",
        "_warnings",
    }


@pytest.mark.parametrize("package", sorted(ALLOWED))
def test_a_large_package_says_in_what_order_to_read_it(package):
    files = {path.stem for path in (PACKAGE / package).glob("_[a-z]*.py")}
    named = set(
        re.findall(r"`(_[a-z]\w+)`", ast.get_docstring(MODULES[f"{package}.__init__"]))
    )
    assert named <= files
    assert len(files) < 12 or len(named) >= 5


def test_the_one_import_that_runs_upward_serves_released_programs():
    from sklearn_shape.data import GradientContradictionWarning, summarize_replications

    assert summarize_replications is sklearn_shape.summarize_replications
    assert GradientContradictionWarning is sklearn_shape.GradientContradictionWarning


def private_attributes(tree):
    """Yield each private attribute's name, and whether it is defined there or read."""
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name, True
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id, True
        elif isinstance(node, ast.Attribute):
            is_own = getattr(node.value, "id", None) in ("self", "estimator")
            yield node.attr, is_own and isinstance(node.ctx, ast.Store)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("attr"):
            yield str(getattr(node.args[1], "value", "")), False


def test_the_insides_of_other_libraries_are_touched_in_two_files_only():
    found = {
        (name, *use)
        for name, tree in MODULES.items()
        for use in private_attributes(tree)
        if re.match("_[a-z]", use[0])
    }
    # The wrapper of numba's cache has that attribute's name itself.
    ours = {attribute for _, attribute, is_defined in found if is_defined} - {"_cache"}
    touching = {name for name, attribute, _ in found if attribute not in ours}
    for name, tree in MODULES.items():
        for *parents, member in imports(tree):
            if parents and parents[0] not in ("sklearn_shape", "__future__"):
                assert not any(part.startswith("_") for part in [*parents, member])
        reached = re.findall(r"joblib(?:\.| import )([a-z]\w+)", ast.unparse(tree))
        if set(reached) - set(joblib.__all__):
            touching.add(name)
    assert touching == {"numerics._compile", "simulation._backend"}


def test_no_class_of_joblib_is_extended():
    for name, tree in MODULES.items():
        theirs = {path[-1] for path in imports(tree) if path[0] == "joblib"}
        for node in ast.walk(tree):
            for base in getattr(node, "bases", []):
                assert ast.unparse(base).split(".")[0] not in theirs, name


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
