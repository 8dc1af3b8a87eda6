"""The public names and signatures are a promise: public_api.txt may only grow.

After adding to the API, run this module to rewrite the list. A line may
change only by gaining an optional argument.
"""

import inspect
import re
from pathlib import Path

import sklearn_shape
from sklearn_shape import inspection, plotting, simulation
from sklearn_shape._state import FORMAT_VERSION

PINNED = Path(__file__).with_name("public_api.txt")
MANUAL = Path(__file__).parents[1] / "doc" / "api.rst"
MODULES = (sklearn_shape, inspection, plotting, simulation)


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def describe(path, member):
    if inspect.isclass(member) and issubclass(member, Exception):
        yield f"{path} is a {member.__base__.__name__}"
        return
    yield path + signature(member)
    if not inspect.isclass(member):
        return
    ours = [
        kind for kind in member.__mro__ if kind.__module__.startswith("sklearn_shape")
    ]
    for name in sorted({name for kind in ours for name in vars(kind)}):
        # scikit-learn writes the set_*_request methods from the signatures.
        if not re.fullmatch(r"_.*|set_\w+_request", name):
            value = getattr(member, name)
            if callable(value):
                yield f"{path}.{name}{signature(value)}"
            elif isinstance(value, property):
                yield f"{path}.{name}"


def public_api():
    return [
        line
        for module in MODULES
        for name in sorted(module.__all__)
        for line in describe(f"{module.__name__}.{name}", getattr(module, name))
    ]


def test_names_and_signatures_are_as_pinned():
    assert public_api() == PINNED.read_text(encoding="utf-8").splitlines()


def test_the_version_rises_with_the_stored_format():
    assert int(sklearn_shape.__version__.split(".")[1]) == FORMAT_VERSION


def test_the_manual_lists_every_public_name():
    listed = re.findall(r"^   (\w+)$", MANUAL.read_text(encoding="utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(n for module in MODULES for n in module.__all__)


if __name__ == "__main__":
    PINNED.write_text("\n".join(public_api()) + "\n", encoding="utf-8")
