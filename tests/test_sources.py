"""Every work that the project cites by author and year is in the bibliography."""

import re
from pathlib import Path

ROOT = Path(__file__).parent.parent
FOLDERS = ["gofkit", "plugins", "docs", "conformance", "studies", "benchmarks", "examples"]
FILES = [ROOT / "README.md"] + [
    path
    for folder in FOLDERS
    for kind in ("py", "md")
    for path in (ROOT / folder).rglob(f"*.{kind}")
]
# Only the name before the year is read, as a list of names cannot be told from the words before it.
YEARS = re.compile(r"[( ]((?:19|20)\d\d(?:, \d{4})*)[);]")
NAME = re.compile(r"([A-Z][\w-]*[a-z])(?:'s)?(?: and others| et al\.)? ?$")


def citations(text):
    text = " ".join(text.replace("#", " ").split())
    return {
        (name[1], year)
        for years in YEARS.finditer(text)
        if (name := NAME.search(text[max(years.start() - 60, 0) : years.start()]))
        for year in years[1].split(", ")
    }


def test_each_style_of_citation_is_found():
    text = """Rao and Scott's (1984) null (White 1982; Orme
    # 1988), by Henzi and others (2024) or Bertolini (2014, 2016), for (2000, 2) rows."""
    names = "Scott", "White", "Orme", "Henzi", "Bertolini", "Bertolini"
    years = "1984", "1982", "1988", "2024", "2014", "2016"
    assert citations(text) == set(zip(names, years, strict=True))


def test_every_citation_is_in_the_bibliography():
    page = (ROOT / "docs/sources.md").read_text(encoding="utf-8")
    entries = re.findall(r"^- (.*?) \((\d{4})\)\. ", page, re.MULTILINE)
    known = {(name, year) for authors, year in entries for name in re.findall(r"[\w-]+", authors)}
    cited = {
        (*citation, path.name)
        for path in FILES
        for citation in citations(path.read_text(encoding="utf-8"))
    }
    assert len(cited) > len(entries) / 2
    assert {citation for citation in cited if citation[:2] not in known} == set()
