"""Lets the pages link to files outside docs/, as Markdown does in the repository.

In the site, a link to an example leads to its page in the gallery. The changelog and the guide for
contributors become pages of their own.
"""

import re
from pathlib import Path

#: Each of these files beside docs/ is copied to a page. Git ignores the copies.
COPIES = {"CHANGELOG.md": "changelog.md", "CONTRIBUTING.md": "contributing.md"}


def copy_pages(app):
    for original, page in COPIES.items():
        text = Path(app.srcdir).parent.joinpath(original).read_text("utf-8")
        Path(app.srcdir, page).write_text(text.replace("](docs/", "]("), "utf-8")


def redirect_links(app, name, source):
    text = re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](gallery/\1.rst)", source[0])
    for original, page in COPIES.items():
        text = text.replace(f"](../{original})", f"]({page})")
    source[0] = text


def setup(app):
    app.connect("builder-inited", copy_pages)
    app.connect("source-read", redirect_links)
    return {"parallel_read_safe": True}
