"""The project as a whole: its layers, and docs that match the product."""

import ast
import re
import shlex
import shutil

import pytest

from tests import options_page
from tests.support import ROOT, SAMPLES, run

PACKAGE = ROOT / "gmmcovearn_cli"
LAYERS = (
    "data moments models estimation inference report analyses studies api __init__ cli __main__"
)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def layer(module):
    """Options and the small top-level modules come before all the layers."""
    layers = LAYERS.split()
    return layers.index(module) + 1 if module in layers else 0


def test_imports_run_one_way():
    backwards = []
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).with_suffix("").parts[0]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("gmmcovearn_cli"):
                imported = [*node.module.split("."), node.names[0].name][1]
                if layer(imported) > layer(own):
                    backwards.append(f"{path.relative_to(ROOT)} imports {node.module}")
    assert backwards == []


def test_the_options_page_is_current():
    assert options_page.PAGE.read_text() == options_page.page(), "Run: make docs"


def test_every_code_that_reaches_a_results_file_is_documented():
    # The notes of `batch` and `table` themselves are only printed.
    paths = [path for path in PACKAGE.rglob("*.py") if "batch" not in path.parts]
    source = "".join(p.read_text(encoding="utf-8") for p in paths if "comparison" not in p.name)
    docs = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    codes = set(re.findall(r'\bNote\(\s*"([a-z0-9-]+)"', source))
    assert len(codes) > 40 and {code for code in codes if f"`{code}`" not in docs} == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\(([^)#:]+)#?([^):]*)\)", page.read_text(encoding="utf-8")
    ):
        headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.M)
        anchors = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
        assert not anchor or anchor in anchors


def test_the_readmes_commands_and_the_python_page_run(tmp_path, monkeypatch, capsys):
    shutil.copytree(SAMPLES, tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    commands = re.findall(r"^    gmmcovearn (.*)", PAGES[0].read_text().replace("\\\n", ""), re.M)
    assert [run(*shlex.split(command)).code for command in commands] == [0] * 5
    exec(re.search(r"```python(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.S)[1], {})
    assert "True" in capsys.readouterr().out
