"""What a new process loads, compiles and writes."""

import importlib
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
COMPILED_CALL = """
from toy.outer_loops import scaled
print(scaled(3), sum(scaled.stats.cache_hits.values()), scaled.stats.cache_path)
"""
# A loop that takes a constant and another loop from other files.
TOY = {
    "__init__": "",
    "constants": "OFFSET = 0",
    "inner_loops": """
from sklearn_shape.numerics import compiled
from toy.constants import OFFSET

@compiled
def double(x):
    return 2 * x + OFFSET
""",
    "outer_loops": """
from sklearn_shape.numerics import compiled
from toy.inner_loops import double

@compiled
def scaled(x):
    return double(double(x))
""",
}


def start(code, folder=PACKAGE.parent, **variables):
    inherited = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    return subprocess.Popen(
        [sys.executable, "-W", "error", "-c", code],
        cwd=folder,
        env=inherited | {name: str(value) for name, value in variables.items()},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def output(process):
    printed, errors = process.communicate(timeout=300)
    assert process.returncode == 0, errors
    return printed.split()


def test_importing_loads_no_compiler_solver_or_extra():
    code = "import sys, sklearn_shape.plotting; print(*sys.modules)"
    loaded = set(output(start(code)))
    assert "sklearn_shape.isotonic" in loaded
    assert not loaded & {"numba", "cvxopt", "matplotlib", "distributed"}


@pytest.fixture
def toy(tmp_path):
    (folder := tmp_path / "toy").mkdir()
    for name, source in TOY.items():
        (folder / f"{name}.py").write_text(source)
    return folder


def call_toy(toy, **variables):
    return start(COMPILED_CALL, toy.parent, PYTHONPATH=PACKAGE.parent, **variables)


def test_processes_that_start_together_say_so_once_and_leave_a_cache(toy):
    together = [call_toy(toy) for _ in range(2)]
    said = [process.communicate(timeout=300)[1] for process in together]
    assert max(text.count("is compiling a solver") for text in said) == 1
    printed, errors = call_toy(toy).communicate(timeout=300)
    assert (printed.split()[:2], errors) == (["12", "1"], "")


def test_a_loop_works_where_no_cache_can_be_written(toy, tmp_path):
    # A file in the way of each folder stops even root, as permissions would not.
    (toy / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    assert output(call_toy(toy, HOME=home, XDG_CACHE_HOME=home)) == ["12", "0", "None"]


@pytest.fixture
def load_loop(toy, tmp_path, monkeypatch):
    """Return a function that loads the loops afresh, as a new process would."""
    import numba

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)

    def forget():
        for name in [name for name in sys.modules if name.split(".")[0] == "toy"]:
            del sys.modules[name]

    def load():
        forget()
        return importlib.import_module("toy.outer_loops").scaled

    yield load
    forget()


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("inner_loops", "2 * x", "3 * x", 27),
        ("constants", "= 0", "= 1", 15),
        ("outer_loops", "double(x))", "double(1))", 4),
    ],
)
def test_after_an_upgrade_the_new_code_runs(load_loop, toy, name, old, new, expected):
    assert load_loop()(3) == 12
    # Some installers give every file the same time.
    status = (path := toy / f"{name}.py").stat()
    for source, value in [(TOY[name].replace(old, new), expected), (TOY[name], 12)]:
        path.write_text(source)
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
        assert load_loop()(3) == value


@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda whole: whole[: len(whole) // 2], lambda _: b"not a cache"],
    ids=["empty", "cut short", "overwritten"],
)
def test_a_damaged_cache_costs_one_compile(load_loop, tmp_path, files, damage):
    load_loop()(1)
    for path in tmp_path.rglob(files):
        path.write_bytes(damage(path.read_bytes()))
    for hits in (0, 1):
        loop = load_loop()
        assert loop(3) == 12
        assert sum(loop.stats.cache_hits.values()) == hits


def test_a_cache_that_is_lost_after_import_costs_a_compile(load_loop, tmp_path):
    loop = load_loop()
    shutil.rmtree(tmp_path / "cache")
    (tmp_path / "cache").touch()
    assert loop(3) == 12


def test_a_cache_whose_code_cannot_be_saved_costs_a_compile(load_loop, tmp_path):
    load_loop()(1)
    for path in list(tmp_path.rglob("*.nbc")):
        path.unlink()
        path.mkdir()
    assert load_loop()(3) == 12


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
    assert len(sections) == 12
    for section in sections:
        plain, *_, ours = (float(line.split()[0]) for line in section.splitlines()[2:])
        assert ours < plain, section
    assert str(picture) in closing
    assert picture.read_bytes().startswith(b"\x89PNG")
