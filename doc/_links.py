"""Make the pages' plain links, which a git host can follow, work in Sphinx too.

A link to another ``.rst`` file, or to an example's script, goes to its page. A public
name in a literal goes to its entry in the reference.
"""

import posixpath
import re

from docutils import nodes
from sphinx import addnodes

import sklearn_shape
from sklearn_shape import inspection, plotting, simulation

_PUBLIC = {
    name: f"{module.__name__}.{name}"
    for module in (sklearn_shape, inspection, plotting, simulation)
    for name in module.__all__
}


def _link(app, doctree):
    if app.env.docname.startswith(("generated/", "auto_examples/")):
        return
    for reference in doctree.findall(nodes.reference):
        address = reference.get("refuri", ":")
        if ":" not in address:
            reference["refuri"] = _built_address(address)
    for literal in list(doctree.findall(nodes.literal)):
        target = _PUBLIC.get(literal.astext())
        if target and not isinstance(
            literal.parent, nodes.title | addnodes.pending_xref
        ):
            link = addnodes.pending_xref(
                "", literal.deepcopy(), refdomain="py", reftype="obj", reftarget=target
            )
            literal.replace_self(link)


def _built_address(address):
    folder, name = posixpath.split(address)
    if name == "examples":
        return posixpath.join(folder, "auto_examples", "index.html")
    address = re.sub(r"examples/(\w+)\.py$", r"auto_examples/\1.rst", address)
    return re.sub(r"\.rst(?=#|$)", ".html", address)


def setup(app):
    app.connect("doctree-read", _link)
    return {"parallel_read_safe": True}
