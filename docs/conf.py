"""Sphinx's settings for `make docs`. The pages are plain Markdown; this adds what a site needs."""

import re
from importlib import import_module
from pathlib import Path

from sphinx.application import Sphinx

from kerr_ringdown import __version__

project, release = "kerr_ringdown", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

# The source folder is the whole checkout, so that links work as they do in the repository.
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md"]
exclude_patterns = [".*", "build"]

myst_heading_anchors = 4
myst_enable_extensions = ["html_image"]
smartquotes = False
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"
add_module_names = False

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_copy_source = False


def contents(readme: str) -> str:
    """Every page, in the order of the README's table of them, and any others after."""
    listed = re.findall(r"\(docs/([\w-]+)\.md", readme.rpartition("\n## Manual")[2])
    pages = dict.fromkeys([*listed, *sorted(p.stem for p in Path(__file__).parent.glob("*.md"))])
    entries = "".join(f"docs/{page}\n" for page in pages)
    return f"\n```{{toctree}}\n:hidden:\n\n{entries}CHANGELOG\n```\n"


def with_docstrings(section: re.Match[str]) -> str:
    """A module's section of api.md. A name that two modules offer is shown under the first."""
    module = import_module(section["module"])
    names = [name for name in module.__all__ if not any(getattr(module, name) is s for s in shown)]
    shown.extend(getattr(module, name) for name in names)
    lines = [f".. module:: {module.__name__}"]
    for name in sorted(names, key=lambda name: (name[0].isupper(), name)):
        if isinstance(getattr(module, name), type):
            lines.append(f".. autoclass:: {name}\n   :members:\n   :special-members: __call__")
        else:
            lines.append(f".. autofunction:: {name}")
    return section[0] + "\n```{eval-rst}\n" + "\n\n".join(lines) + "\n```\n\n"


shown: list[object] = []


def complete(app: Sphinx, page: str, source: list[str]) -> None:
    if page == root_doc:
        source[0] += contents(source[0])
    elif page == "docs/api":
        section = r"^## `(?P<module>[\w.]+)`\n[^#]*"
        source[0] = re.sub(section, with_docstrings, source[0], flags=re.MULTILINE)


def literal_bars(app: Sphinx, *described: object) -> None:
    """Docstrings write a modulus as |h|, which reStructuredText takes for a substitution."""
    lines = described[-1]
    in_code = False
    for index, line in enumerate(lines):
        in_code = line.lstrip().startswith(">>>") or (in_code and bool(line.strip()))
        if not in_code:
            lines[index] = re.sub(r"(`+[^`]*`+)|\|", lambda found: found[1] or r"\|", line)


def setup(app: Sphinx) -> None:
    app.connect("source-read", complete)
    app.connect("autodoc-process-docstring", literal_bars)
