"""Sphinx settings for the manual. The README is its front page, and lists the other pages."""

import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

from caa import __version__

project = "caa"
copyright = "the caa developers"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

root_doc = "README"
include_patterns = ["README.md", "docs/*.md"]
exclude_patterns = [".*", "build"]
myst_heading_anchors = 6

autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
# The docstrings give the types in words, and the annotations name private ones.
autodoc_typehints = "none"
default_role = "py:obj"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False
smartquotes = False
toc_object_entries_show_parents = "hide"

html_theme_options = {"page_width": "1200px"}
html_copy_source = False


def add_contents(_: Sphinx, page: str, source: list[str]) -> None:
    """Make the navigation from the README's table. A page that it leaves out gives a warning."""
    if page != root_doc:
        return
    for group in source[0].split("\n## Manual\n")[1].split("\n| **")[1:]:
        pages = dict.fromkeys(re.findall(r"\]\((docs/[^)#]+)\.md\)", group))
        options = ":hidden:", f":caption: {group.partition('**')[0]}"
        source[0] += "\n".join(["", "```{toctree}", *options, *pages, "```", ""])


def hide_constructor(_: Sphinx, kind: str, __: str, item: object, *___: object) -> tuple | None:
    """A class that documents no parameters is a result or a base class, which nobody calls."""
    return ("", None) if kind == "class" and "Parameters\n" not in (item.__doc__ or "") else None


def add_index(app: Sphinx, error: Exception | None) -> None:
    """A web server looks for index.html."""
    if error is None and app.builder.name == "html":
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-signature", hide_constructor)
    app.connect("build-finished", add_index)
