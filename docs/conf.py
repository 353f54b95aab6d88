"""Sphinx settings for the manual. The README is its front page, and lists the other pages."""

import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

project = "caa"
copyright = "the caa developers"
extensions = ["myst_parser"]

root_doc = "README"
include_patterns = ["README.md", "docs/*.md"]
exclude_patterns = [".*", "build"]
myst_heading_anchors = 6

html_theme_options = {"page_width": "1200px"}
html_copy_source = False


def add_contents(_: Sphinx, page: str, source: list[str]) -> None:
    """Make the navigation from the README's table. A page that it leaves out gives a warning."""
    if page == root_doc:
        rows = "\n".join(line for line in source[0].splitlines() if line.startswith("|"))
        pages = dict.fromkeys(re.findall(r"\]\((docs/[^)#]+)\.md\)", rows))
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", *pages, "```", ""])


def add_index(app: Sphinx, error: Exception | None) -> None:
    """A web server looks for index.html."""
    if error is None and app.builder.name == "html":
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
