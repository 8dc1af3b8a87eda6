"""What a new process loads, compiles and writes."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sklearn_shape
from sklearn_shape import IsotonicGLS
from sklearn_shape.demo import __main__ as demo
from sklearn_shape.plotting import SurfaceDisplay

PACKAGE = Path(sklearn_shape.__file__).parent
COMPILED_FIT = """
import sklearn_shape
X = [[0, 0], [0, 1], [1, 0], [1, 1]]
assert sklearn_shape.IsotonicGLS().fit(X, [1, 4, 2, 3]).predict(X)[1] == 3.5
from sklearn_shape.isotonic._staircase_loops import split_staircases as kernel
print(sum(kernel.stats.cache_hits.values()), kernel.stats.cache_path)
"""
SMALL_KERNELS = """
from sklearn_shape.numerics import compiled

@compiled
def double(x):
    return 2 * x

@compiled
def quadruple(x):
    return double(double(x))
"""


def start(code, folder=PACKAGE.parent, **variables):
    inherited = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    return subprocess.Popen(
        [sys.executable, "-W", "error", "-c", code],
        cwd=folder,
        env=inherited | {name: str(value) for name, value in variables.items()},
        stdout=subprocess.PIPE,
        text=True,
    )


def output(process):
    printed = process.communicate(timeout=300)[0]
    assert process.returncode == 0
    return printed.split()


def test_importing_loads_no_compiler_solver_or_extra():
    code = "import sys, sklearn_shape.plotting; print(*sys.modules)"
    loaded = set(output(start(code)))
    assert "sklearn_shape.isotonic" in loaded
    assert not loaded & {"numba", "cvxopt", "matplotlib", "distributed"}


def test_processes_that_start_together_leave_a_cache_for_the_next(tmp_path):
    together = [start(COMPILED_FIT, NUMBA_CACHE_DIR=tmp_path) for _ in range(3)]
    assert "0" in [output(process)[0] for process in together]
    assert output(start(COMPILED_FIT, NUMBA_CACHE_DIR=tmp_path))[0] == "1"


def test_a_fit_works_where_no_cache_can_be_written(tmp_path):
    copy = tmp_path / "sklearn_shape"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the way of each folder stops even root, as permissions would not.
    for module in list(copy.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    (home := tmp_path / "home").touch()
    process = start(COMPILED_FIT, tmp_path, HOME=home, XDG_CACHE_HOME=home)
    assert output(process) == ["0", "None"]


@pytest.fixture
def load_kernel(tmp_path, monkeypatch):
    """Return a function that loads two kernels afresh, as a new process would."""
    import numba

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (source := tmp_path / "small_loops.py").write_text(SMALL_KERNELS)

    def load():
        spec = importlib.util.spec_from_file_location("small_loops", source)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "small_loops", module)
        spec.loader.exec_module(module)
        return module.quadruple

    return load


@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda whole: whole[: len(whole) // 2], lambda _: b"not a cache"],
    ids=["empty", "cut short", "overwritten"],
)
def test_a_damaged_cache_costs_one_compile(load_kernel, tmp_path, files, damage):
    load_kernel()(1)
    for path in tmp_path.rglob(files):
        path.write_bytes(damage(path.read_bytes()))
    for hits in (0, 1):
        kernel = load_kernel()
        assert kernel(3) == 12
        assert sum(kernel.stats.cache_hits.values()) == hits


def test_a_cache_that_is_lost_after_import_costs_a_compile(load_kernel, tmp_path):
    kernel = load_kernel()
    shutil.rmtree(tmp_path / "cache")
    (tmp_path / "cache").touch()
    assert kernel(3) == 12


def test_a_cache_whose_code_cannot_be_saved_costs_a_compile(load_kernel, tmp_path):
    load_kernel()(1)
    for path in list(tmp_path.rglob("*.nbc")):
        path.unlink()
        path.mkdir()
    assert load_kernel()(3) == 12


@pytest.fixture
def without_matplotlib(monkeypatch):
    for name in ("matplotlib", "matplotlib.figure", "matplotlib.pyplot"):
        monkeypatch.setitem(sys.modules, name, None)


@pytest.mark.usefixtures("without_matplotlib")
def test_a_display_names_the_extra_that_it_needs():
    model = IsotonicGLS().fit([[0], [1]], [0, 1])
    with pytest.raises(ImportError, match=r'needs matplotlib.*pip install ".\[plot\]"'):
        SurfaceDisplay.from_estimator(model, [[0], [1]])


@pytest.mark.usefixtures("without_matplotlib")
def test_the_demo_goes_on_without_matplotlib(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(demo, "COMPARISONS", demo.COMPARISONS[:1])
    demo.main(["--picture", str(tmp_path / "demo.png")])
    assert (
        "No picture was saved. This feature needs matplotlib" in capsys.readouterr().out
    )


def test_every_method_in_the_demo_beats_its_plain_alternative(tmp_path, capsys):
    picture = tmp_path / "demo.png"
    demo.main(["--picture", str(picture)])
    _, *sections, closing = capsys.readouterr().out.split("\n\n")
    assert len(sections) == 9
    for section in sections:
        plain, *_, ours = (float(line.split()[0]) for line in section.splitlines()[2:])
        assert ours < plain, section
    assert str(picture) in closing
    assert picture.read_bytes().startswith(b"\x89PNG")
