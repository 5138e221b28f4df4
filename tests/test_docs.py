import doctest
import inspect
import re
import runpy
from importlib import import_module
from pathlib import Path
from types import FunctionType

import numpy as np
import pytest

import kerr_ringdown as kr

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
# Those of clusters.md submit jobs to a batch system.
RUNNABLE = [page for page in PAGES if "```python" in page.read_text() and page.stem != "clusters"]
# An example may use any file of the data folder by its name.
FILE_NAME = r"[\w.+-]+\.(?:hdf5|hdf|h5|gwf|npz|txt|dat|asc|csv|json|xml|gz)\b(?![.(])"
MODULES = re.findall(r"^## `(.*)`", (ROOT / "docs" / "api.md").read_text(), flags=re.MULTILINE)
PUBLIC = {
    getattr(module, name): f"{module.__name__}.{name}"
    for module in map(import_module, reversed(MODULES))
    for name in module.__all__
}
each_public_name = pytest.mark.parametrize("public", PUBLIC, ids=PUBLIC.get)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), flags=re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`|\n    [^\n]*", "", page.read_text(), flags=re.DOTALL)
    for link in re.findall(r'(?:\]\(|src=")(?!http)([^)"]+)', prose):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_python_examples_run(page, tmp_path, monkeypatch, request):
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), flags=re.DOTALL))
    if names := set(re.findall(FILE_NAME, code)) - {"runs.csv"}:
        files = {path.name: path for path in request.getfixturevalue("data_dir").rglob("*.*")}
        for name in names & files.keys():
            (tmp_path / name).symlink_to(files[name])
    (tmp_path / "runs.csv").write_text("mass,spin,Energy\n1,0.5,3.875\n2,0.1,3.395\n")
    monkeypatch.chdir(tmp_path)
    exec(compile(code, page.name, "exec"), {})


def test_the_tables_of_flags_are_current():
    script = runpy.run_path(str(ROOT / "docs" / "flag_tables.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"](), "run `make settings`"


def section(public, title):
    """The text under one heading of a numpydoc docstring."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}$", inspect.getdoc(public) or "", flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True)).get(title, "")


@each_public_name
def test_parameters_and_an_example_are_documented(public):
    """A class that is only ever returned has Attributes in their place."""
    assert public.__doc__
    if inspect.isclass(public):
        for name, member in vars(public).items():
            if not name.startswith("_") and isinstance(member, (FunctionType, property)):
                is_listed = re.search(rf"^(\w+, )*{name}\b", section(public, "Attributes"), re.M)
                assert is_listed or inspect.getdoc(getattr(public, name)), f"{name} is undocumented"
        is_returned = section(public, "Attributes") and not section(public, "Parameters")
        if is_returned or issubclass(public, Exception):
            return
    entries = section(public, "Parameters") + section(public, "Other Parameters")
    heads = re.findall(r"^[^\s:][^:\n]*", entries, flags=re.MULTILINE)
    documented = set(re.findall(r"\w+", " ".join(heads)))
    missing = [name for name in inspect.signature(public).parameters if name not in documented]
    assert not missing, f"not under Parameters: {', '.join(missing)}"
    assert ">>>" in section(public, "Examples"), "no Examples"


@each_public_name
def test_docstring_examples_run(public, tmp_path, monkeypatch):
    """As a reader would run them: in an empty folder, with no more imported than api.md says."""
    monkeypatch.chdir(tmp_path)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    runner = doctest.DocTestRunner(verbose=False, optionflags=flags)
    for test in doctest.DocTestFinder().find(
        public, globs={"np": np, "kr": kr, public.__name__: public}
    ):
        runner.run(test)
    assert not runner.failures
