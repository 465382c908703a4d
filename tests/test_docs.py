"""The code in the README and the docs runs, and what they show is true."""

import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import gofkit
from gofkit._cli.main import main
from tests.helpers import make_rows

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text(page), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), {"__name__": "example"})
    plt.close("all")
    assert "failed" not in capsys.readouterr().out


@pytest.mark.parametrize("command", blocks(ROOT / "docs/command-line.md", "sh")[0].splitlines())
def test_commands_run(command, tmp_path, monkeypatch):
    shutil.copy(ROOT / "gofkit/datasets/birthwt.csv", tmp_path)
    make_rows().rename(columns={"arm": "site"}).to_csv(tmp_path / "predictions.csv")
    monkeypatch.chdir(tmp_path)
    assert main(shlex.split(command)[1:]) == 0


def test_the_readme_shows_what_its_command_prints(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    command = blocks(PAGES[0], "sh")[0].split(".venv/bin/gofkit")[1]
    assert main(shlex.split(command)) == 0
    printed = capsys.readouterr().out
    assert printed == blocks(ROOT / "docs/command-line.md", "text")[0]
    assert printed.startswith(blocks(PAGES[0], "text")[0] + "\ntest ")


@pytest.mark.parametrize("page", ["tests.md", "conformance.md", "size-and-power.md"])
def test_every_test_is_on_the_page(page):
    words = set(re.findall(r"\w+", text(ROOT / "docs" / page)))
    assert set(gofkit.list_tests().name) <= words


def test_links_lead_somewhere():
    links = [
        (page, *found)
        for page in PAGES
        for found in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text(page))
    ]
    assert links
    for page, path, anchor in links:
        target = page.parent / path if path else page
        assert target.exists(), (page, path)
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
