"""Every example, and all code in the manual, runs."""

import re
import shlex
from importlib.util import find_spec

import pytest

from skecg import write_record
from skecg.cli import main
from tests.support import ROOT, annotated_record, run_python

# What each example must print.
EXAMPLES = {
    "classify_beats": r"The model gives a macro F1 of (0\.9|1\.0)",
    "collection_on_dask": r"shape=\(20, 3, 2500\).*\n.*local run: True\nThe same values: True",
    "demo": r"CR [12]\d\.\d, PRDN [34]\.\d\d %, wave error 1[0-2]\.\d %",
    "grid_search": r"CR 1\d\.\d at PRDN 4\.\d\d %",
    "live_recorder": r"281\.3 s; the file has 280\.8 s\n.*gap of 11\.2 s.*error ([1-4]\d|50) uV",
    "optuna_study": r"CR 1\d\.\d at PRDN (4\.\d\d|5\.00) %",
    "plots": r"against SPIHT: -[45]\d %",
    "search_on_dask": r"Local: (CR .*)\nDask:  \1\n",
    "train_network": r"by fork: AUROC (0\.9|1\.0).*\n.*by spawn: AUROC (0\.9|1\.0)",
}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize(
    "path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem
)
def test_example(path, tmp_path):
    if path.stem == "train_network" and not find_spec("torch"):
        pytest.skip("it needs PyTorch, which the tests do not install")
    assert re.search(EXAMPLES[path.stem], run_python(path, cwd=tmp_path, SKECG_DATA=str(tmp_path)))


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python")], ids=lambda page: page.name
)
def test_the_python_of_a_page(page, tmp_path):
    (tmp_path / "page.py").write_text(
        "\n".join([*blocks(page, "python"), "print('done')"]), "utf-8"
    )
    assert run_python("page.py", cwd=tmp_path, SKECG_DATA=str(tmp_path)).endswith("done\n")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "console")], ids=lambda page: page.name
)
def test_the_commands_of_a_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "recordings").mkdir()
    for name in ("recordings/100.hea", "recordings/night.edf"):
        write_record(annotated_record(70), tmp_path / name)
    (tmp_path / "labels.csv").write_text("name,afib\n100,0\nnight,1\n")
    (tmp_path / "export.txt").write_text("".join(f"{i % 50},5\n" for i in range(500)))
    for line in re.findall(r"^\$ (skecg .*)", "".join(blocks(page, "console")), re.MULTILINE):
        with pytest.raises(SystemExit) as exit:
            main(shlex.split(line, comments=True)[1:])
        assert exit.value.code == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_lists_every_public_name():
    import skecg

    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    modules = [skecg, *(getattr(skecg, name) for name in skecg._MODULES)]
    assert [name for module in modules for name in module.__all__ if f"`{name}" not in text] == []
