"""Gives each public name of skecg a page, and links each mention of one to it.

So the manual can write `compress` in plain Markdown, and its list of names cannot fall behind.
"""

import inspect
from importlib import import_module
from pathlib import Path

from docutils import nodes
from sphinx import addnodes

import skecg
from skecg.base import Coder, Transformer

MODULES = ["skecg", *(f"skecg.{x}" for x in skecg.__all__ if inspect.ismodule(getattr(skecg, x)))]
#: What a stage does for the machinery. Only the pages of the base classes show these.
HOOKS = {*dir(Transformer), *dir(Coder)} - {
    "fit",
    "transform",
    "inverse_transform",
    "get_feature_names_out",
}
#: Methods that other parts of skecg call, and a user has no need of.
PLUMBING = {
    "Collection": {"apply", "origins", "physical_leads", "rows_for"},
    "Code": {"foreign_sides"},
    "ECGCompressor": {"stages"},
    "Frames": {"as_given", "copy", "strides", "with_first_layout"},
    "Record": {"n_bits", "physical_leads"},
    "RateControl": {"stages"},
    "Side": {"foreign_sides", "undo_within", "within"},
}
#: A constant cannot have a docstring.
CONSTANTS = {
    "DS1": "The names of the 22 training records of MIT-BIH, by de Chazal et al. (2004).",
    "DS2": "The names of the 22 test records of MIT-BIH, by de Chazal et al. (2004).",
    "SearchSpace": "A dict with each parameter's choices, `range` of integers, or `RateRange`.",
    "USER_TAGS": "The range of tags that skecg will never use, from which your stage takes one.",
}
#: These measures are also arguments, so they count as the functions only with brackets.
ALSO_ARGUMENTS = {"prd", "prdn", "max_error", "wave_error"}


def _homes():
    """For each public name, the first module that offers it."""
    homes = {}
    for module in MODULES:
        for name in import_module(module).__all__:
            if f"{module}.{name}" not in MODULES:
                homes.setdefault(name, module)
    return homes


HOMES = _homes()


def members_of(kind, module):
    """The methods and properties that skecg defines for a class, and that its page shows."""
    hidden = PLUMBING.get(kind.__name__, set())
    if module != "skecg.base" and issubclass(kind, Transformer | Coder):
        hidden = hidden | HOOKS
    own_classes = [base for base in kind.__mro__ if base.__module__.startswith("skecg")]
    members = {
        name
        for base in own_classes
        for name, value in vars(base).items()
        if not name.startswith("_") and inspect.getdoc(value) and _is_method_or_property(value)
    }
    # scikit-learn adds a `set_*_request` to each estimator.
    return sorted(name for name in members - hidden if not name.endswith("_request"))


def _is_method_or_property(value):
    return inspect.isfunction(value) or isinstance(value, property | classmethod)


def _heading(text):
    return f"{text}\n{'=' * len(text)}\n\n"


def _page_of_name(name, module):
    value = getattr(import_module(module), name)
    page = _heading(name) + f".. currentmodule:: {module}\n\n"
    if inspect.isfunction(value):
        return f"{page}.. autofunction:: {name}\n"
    if not isinstance(value, type):
        return f"{page}.. data:: {name}\n\n   {CONSTANTS[name]}\n"
    page += f".. autoclass:: {name}\n\n"
    for member in members_of(value, module):
        is_property = isinstance(inspect.getattr_static(value, member), property)
        page += f"   .. auto{'property' if is_property else 'method'}:: {member}\n"
    return page


def _page_of_module(module):
    names = [name for name, home in HOMES.items() if home == module]
    summary = inspect.getdoc(import_module(module)).splitlines()[0]
    described = "".join(f"   {name}\n" for name in names if name not in CONSTANTS)
    pages = "".join(f"   names/{module}.{name}\n" for name in names)
    return (
        f"{_heading(module)}.. module:: {module}\n\n{summary}\n\n"
        f".. autosummary::\n   :signatures: none\n\n{described}\n"
        f".. toctree::\n   :hidden:\n\n{pages}"
    )


def write_pages(app):
    folder = Path(app.srcdir, "reference")
    pages = {folder / f"{module}.rst": _page_of_module(module) for module in MODULES}
    for name, module in HOMES.items():
        pages[folder / "names" / f"{module}.{name}.rst"] = _page_of_name(name, module)
    for stale in set(folder.rglob("*.rst")) - set(pages):
        stale.unlink()
    for path, text in pages.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        if not path.exists() or path.read_text("utf-8") != text:
            path.write_text(text, "utf-8")


def _target_of(code):
    """The full name of what a piece of code mentions, or None."""
    dotted, bracket, _ = code.partition("(")
    if dotted.startswith("skecg."):
        return dotted
    name = dotted.partition(".")[0]
    if name not in HOMES:
        return None
    if name in ALSO_ARGUMENTS and not bracket:
        return None
    return f"{HOMES[name]}.{dotted}"


def link_mentions(app, document):
    for literal in list(document.findall(nodes.literal)):
        target = _target_of(literal.astext())
        is_linked = isinstance(literal.parent, nodes.reference | addnodes.pending_xref)
        is_in_heading = isinstance(literal.parent, nodes.title)
        is_its_own_page = app.env.docname == f"reference/names/{target}"
        if target and not (is_linked or is_its_own_page or is_in_heading):
            link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=target)
            literal.parent.replace(literal, link)
            link.append(literal)


def setup(app):
    app.connect("builder-inited", write_pages)
    app.connect("doctree-read", link_mentions)
    return {"parallel_read_safe": True}
