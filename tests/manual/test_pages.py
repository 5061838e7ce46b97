"""The manual's links lead somewhere, its commands parse, and its Python runs."""

import json
import re
import shlex
from pathlib import Path

import pytest
from commands import directloc
from flowgraphs import EXAMPLES
from gnuradio.directloc.cli.main import directloc as group

ROOT = EXAMPLES.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.S | re.M)


def links(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        file, _, anchor = target.partition("#")
        yield (page.parent / file).resolve() if file else page, anchor


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@each_page
def test_every_link_leads_somewhere(page):
    for file, anchor in links(page):
        assert file.exists()
        assert not anchor or anchor in anchors(file), file


def test_every_page_and_example_can_be_found():
    linked = {file for page in PAGES for file, _ in links(page) if file != page}
    assert set(PAGES[1:]) <= linked
    manual = "".join(page.read_text() for page in PAGES)
    assert [path.name for path in EXAMPLES.rglob("*.grc") if f"`{path.name}`" not in manual] == []


@each_page
def test_the_commands_have_the_options_that_are_shown(page):
    for line in re.findall(r"^ *(?:directloc|\./run) (.*)", page.read_text(), re.M):
        name, *words = shlex.split(line, comments=True)
        if name in ("test", "lint", "python"):
            continue
        known = {each for option in group.get_command(None, name).params for each in option.opts}
        assert {word for word in words if re.match(r"--?[a-z]", word)} <= known, line


def test_the_python_examples_find_the_first_walks_transmitter(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert directloc("init").status == directloc("simulate", "scenario.yaml", "samples").status == 0
    names = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S):
        exec(code, names)
    logged = [json.loads(line) for line in Path("fixes.jsonl").read_text().splitlines()]
    assert len(logged) == 10
    for position in (logged[-1]["sources"][0]["position"], names["fix"].sources[0].position):
        assert position == pytest.approx((113, -71, 0), abs=3)
    assert 0.1 < names["bound"][0].trace() ** 0.5 < 2
