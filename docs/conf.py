"""Sphinx's settings. The site has the README, the changelog, docs/ and results/README.md."""

import inspect
import re
import shutil
from importlib.metadata import version as installed_version
from pathlib import Path

from pygments.lexers import TextLexer

project, version = "muascc", installed_version("muascc")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/**.md", "docs/**.rst", "results/README.md"]
html_theme, html_title, html_show_copyright = "furo", f"muascc {version}", False
default_role, myst_heading_anchors = "literal", 3
autodoc_default_options = {"members": True}
autodoc_member_order, autodoc_typehints, autodoc_preserve_defaults = "bysource", "none", True
autodoc_inherit_docstrings, napoleon_use_ivar = False, True
viewcode_follow_imported_members = False

_PACKAGES = {}


def add_contents(_app, name, source):
    """The README's table of pages is the site's menu."""
    if name == root_doc:
        manual = source[0].partition("## Manual")[2].partition("\n## ")[0]
        pages = re.findall(r"\]\((\S+)\.(?:md|rst)\)", manual)
        source[0] += "\n```{toctree}\n:hidden:\n" + "\n".join(pages) + "\n```\n"


def keep_formulas(_app, _what, _name, _thing, _options, lines):
    """Docstrings write |h| as mathematics does, which is markup in reStructuredText."""
    for number, line in enumerate(lines):
        if not line.startswith((">>>", "...")):
            lines[number] = re.sub(r"(`[^`]*`)|\|", lambda found: found[1] or r"\|", line)


def once_each(app, _what, _name, thing, skip, _options):
    """A name that several packages export stands under the first."""
    if (
        skip
        or not (inspect.isclass(thing) or inspect.isfunction(thing))
        or "." in thing.__qualname__
    ):
        return None
    package = app.env.temp_data["autodoc:module"]
    return _PACKAGES.setdefault(thing, package) != package or None


def add_index(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.add_lexer("csv", TextLexer)
    app.connect("autodoc-skip-member", once_each)
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-docstring", keep_formulas)
    app.connect("build-finished", add_index)
