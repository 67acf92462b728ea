"""Sphinx's configuration for the manual, which `make docs` builds.

The source folder is the root of the repository, so the same relative links work on the site and in
the repository. The README is the front page.
"""

import inspect
import re
import shutil
import sys
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

import bayes_mgarch as bm

project = "bayes_mgarch"
release = bm.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/*.md", "docs/*.rst"]
exclude_patterns = [".*", "build"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"  # A name in single backticks is code, and a link if it is documented.
add_module_names = False
toc_object_entries_show_parents = "hide"
autodoc_typehints = "none"  # The docstrings give the types.
napoleon_google_docstring = False
napoleon_use_ivar = True  # Otherwise a property that is also under Attributes is indexed twice.
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_copy_source = False

# autodoc imports by name, and `plots` is an attribute of the package and not a submodule.
sys.modules.setdefault("bayes_mgarch.plots", bm.plots)

#: The base class that variances, correlations, errors and means share.
PART = next(base for base in bm.GJR.__mro__ if issubclass(bm.Normal, base))
SECTIONS = ("Models and results", "Parts and priors", "Functions", "Errors and warnings")


def entry(name: str) -> tuple[str, str]:
    """Return the section of a public name, and the directive that documents it."""
    models, parts, functions, errors = SECTIONS
    public = getattr(bm, name)
    if not inspect.isclass(public):
        return functions, f".. autofunction:: {name}"
    if issubclass(public, Exception):
        return errors, f".. autoexception:: {name}"
    if issubclass(public, PART | bm.Prior):  # Only the package calls their methods.
        return parts, f".. autoclass:: {name}"
    # Members that come from an internal base class are listed. Those of these bases are not.
    documented_elsewhere = "dict, tuple" if public is bm.Fit else "dict, tuple, Fit"
    options = f"   :members:\n   :inherited-members: {documented_elsewhere}"
    signature = name if public is bm.Model else f"{name}()"  # Users never construct a result.
    return models, f".. autoclass:: {signature}\n{options}"


def api_reference() -> str:
    """Write an entry for every name that the package and its plots export."""
    names = sorted(bm.__all__, key=lambda name: (name != "Model", name))
    entries = [entry(name) for name in names if name not in ("plots", "__version__")]
    blocks = [".. module:: bayes_mgarch"]
    for title in SECTIONS:
        blocks.append(f"{title}\n{'-' * len(title)}")
        blocks += [directive for section, directive in entries if section == title]
    blocks += ["Plots\n-----", ".. automodule:: bayes_mgarch.plots"]
    blocks += [f".. autofunction:: {name}" for name in bm.plots.__all__]
    return "\n\n".join(blocks)


def navigation(readme: str) -> str:
    """List the pages in the order of the README's table, with the reference after the overview."""
    pages = re.findall(r"^\| \[.*?\]\((.*?)\.md\)", readme, re.MULTILINE)
    pages.insert(pages.index("docs/api") + 1, "docs/reference")
    return "\n".join(["```{toctree}", ":hidden:", "", *pages, "```"])


def complete_page(app: Sphinx, page: str, source: list[str]) -> None:
    """Append the generated text to the two pages that have some."""
    if page == root_doc:
        source[0] += f"\n{navigation(source[0])}\n"
    elif page == "docs/reference":
        source[0] += f"\n{api_reference()}\n"


def escape_bars(
    app: Sphinx, what: str, name: str, obj: Any, options: Any, lines: list[str]
) -> None:
    """Keep an absolute value such as |z| in a docstring from being read as a substitution."""
    verbatim_from = None  # The indentation at which the present block of code starts.
    for number, line in enumerate(lines):
        text = line.strip()
        indent = len(line) - len(line.lstrip())
        if verbatim_from is not None and (not text or indent >= verbatim_from):
            continue
        verbatim_from = indent + 1 if text.endswith("::") or text.startswith(".. math::") else None
        if not text.startswith((">>>", "...", ".. math::")):
            lines[number] = re.sub(r"(`+[^`]*`+)|(?<!\\)\|", lambda found: found[1] or r"\|", line)


def keep_colons(
    app: Sphinx, what: str, name: str, obj: Any, options: Any, lines: list[str]
) -> None:
    """Give a property an empty type, or napoleon takes the text before any colon for its type."""
    if what in ("property", "attribute") and lines and ":" in lines[0]:
        lines[0] = f": {lines[0]}"


def write_index(app: Sphinx, error: Exception | None) -> None:
    """Give the front page the name that a web server looks for."""
    if error is None:
        shutil.copyfile(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", complete_page)
    for repair in (escape_bars, keep_colons):
        app.connect("autodoc-process-docstring", repair, priority=400)  # Before napoleon.
    app.connect("build-finished", write_index)
