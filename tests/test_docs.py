import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Those of clusters.md submit jobs to a batch system.
RUNNABLE = [page for page in PAGES if "```python" in page.read_text() and page.stem != "clusters"]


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
    for name in set(re.findall(r"[\w-]+\.(?:hdf5|h5)", code)):
        (tmp_path / name).symlink_to(next(request.getfixturevalue("data_dir").rglob(name)))
    (tmp_path / "runs.csv").write_text("mass,spin,Energy\n1,0.5,3.875\n2,0.1,3.395\n")
    monkeypatch.chdir(tmp_path)
    exec(compile(code, page.name, "exec"), {})
