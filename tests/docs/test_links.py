"""Each relative link in the README and the manual leads somewhere in a clone."""

import re
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
TABLES = sorted(ROOT.glob("examples/*/*.md"))
BUILT = {"_build", "auto_examples", "generated"}  # Sphinx makes these, so a clone lacks them
FENCE = re.compile(r"^```.*?^```$", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\(([^)\s]+)[^)]*\)|^\[[^]]+\]: +(\S+)", re.MULTILINE)


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def links(page):
    """The parts of each relative link outside code."""
    text = re.sub(r"`[^`\n]*`", "", prose(page))
    urls = [urlsplit(inline or defined) for inline, defined in LINK.findall(text)]
    return [url for url in urls if not url.scheme]


def anchors(page):
    """The names that GitHub gives to the headings."""
    headings = re.findall(r"^#+ +(.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings}


def target(page, url):
    return (page.parent / unquote(url.path)).resolve() if url.path else page


def dead_links(page):
    def is_alive(url):
        path = target(page, url)
        if not path.exists() or BUILT & set(Path(url.path).parts):
            return False
        return not url.fragment or (path.suffix == ".md" and url.fragment in anchors(path))

    return [url.geturl() for url in links(page) if not is_alive(url)]


@pytest.mark.parametrize("page", PAGES + TABLES, ids=lambda page: page.name)
def test_no_link_is_dead(page):
    assert dead_links(page) == []


def test_dead_links_are_found(tmp_path):
    (tmp_path / "auto_examples").mkdir()
    (tmp_path / "b.md").write_text("## The `dof`, again\n\n```python\n# comment\n```\n")
    dead = ["c.md", "b.md#comment", "#absent", "auto_examples", "c.png"]
    alive = ["b.md", "b.md#the-dof-again", "#top", "https://example.invalid/c.md"]
    page = tmp_path / "a.md"
    page.write_text("# Top\n`[code](d.md)`\n" + " ".join(f"[a\nb]({url})" for url in dead + alive))
    assert dead_links(page) == dead


def test_the_index_links_to_every_page():
    index = ROOT / "docs" / "index.md"
    linked = {target(index, url) for url in links(index)}
    assert {page.resolve() for page in PAGES[1:] if page != index} <= linked
