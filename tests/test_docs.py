"""The manual's examples run, its links lead somewhere, and it names what the package offers.

A page's `sh` and `python` blocks run in order in one scratch folder. A block that cannot run here
has `<!-- not run: REASON -->` on the line above it, and is only parsed.
"""

import re
import shlex
import shutil
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest
import yaml

import overhaul
from overhaul import api, cli
from overhaul.api import Recorder
from overhaul.formulations.registry import _MODULES as BUILT_IN_FORMULATIONS
from overhaul.formulations.registry import get_formulation

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# benchmarks.md is generated, by commands that need make and solve for many minutes.
WRITTEN_PAGES = [page for page in PAGES if page.name != "benchmarks.md"]
FENCE = re.compile(
    r"^(?:<!-- not run: (?P<excuse>.+) -->\n)?```(?P<language>\w*)\n(?P<code>(?s:.*?))^```$",
    re.MULTILINE,
)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@dataclass(frozen=True)
class Block:
    language: str
    code: str
    excuse: str | None
    line: int

    def commands(self):
        lines = self.code.replace("\\\n", " ").splitlines()
        return [words for line in lines if (words := shlex.split(line, comments=True))]

    def compiled(self, page):
        """Padded, so that a traceback points at the page's own line."""
        return compile("\n" * self.line + self.code, str(page), "exec")


def read(page):
    return page.read_text(encoding="utf-8")


def blocks(page):
    text = read(page)
    return [
        Block(**found.groupdict(), line=text.count("\n", 0, found.start("code")))
        for found in FENCE.finditer(text)
    ]


def prose(page):
    return FENCE.sub("", read(page))


def anchors(page):
    titles = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


def until_first_plan(progress, cancel):
    """Ends a solve at its first plan. A short time limit would fail on a busy machine."""

    def watch(state):
        if progress is not None:
            progress(state)
        if state.objective is not None:
            cancel.set()

    return Recorder(watch, cancel)


@pytest.mark.parametrize("page", WRITTEN_PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(api, "Recorder", until_first_plan)
    names = {"overhaul": overhaul}
    for block in blocks(page):
        if block.excuse or ("NomadProcess" in block.code and not find_spec("PyNomad")):
            continue
        if block.language == "sh":
            for program, *arguments in block.commands():
                assert program == "overhaul", f"line {block.line}: mark the block as not run"
                assert cli.main(arguments) == 0, f"line {block.line}: {shlex.join(arguments)}"
        elif block.language == "python":
            exec(block.compiled(page), names)
        elif block.language == "yaml":
            content = yaml.safe_load(block.code)
            if isinstance(content.get("units"), list):  # a whole instance, not an excerpt
                Path("example.yaml").write_text(block.code, encoding="utf-8")
                assert len(overhaul.load("example.yaml").units) == len(content["units"])


@each_page
def test_examples_parse_even_where_they_cannot_run(page, monkeypatch):
    for module in cli._COMMANDS.values():
        monkeypatch.setattr(import_module(f"overhaul.cli.{module}"), "run", lambda args: 0)
    for block in blocks(page):
        if block.language == "sh":
            for program, *arguments in block.commands():
                if program == "overhaul":
                    assert cli.main(arguments) == 0, f"line {block.line}: {shlex.join(arguments)}"
        elif block.language == "python":
            block.compiled(page)
        elif not block.language:
            assert not re.search("^overhaul ", block.code, re.M), f"line {block.line}: tag it sh"


@each_page
def test_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\(([^)\s]+)\)", prose(page)):
        if "://" not in link:
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(link)
    assert broken == []


def test_the_readme_leads_to_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in read(PAGES[0])] == []


def test_every_command_is_listed():
    table = read(ROOT / "docs" / "cli.md")
    assert [name for name in cli._COMMANDS if not re.search(rf"^\| `{name}\b", table, re.M)] == []


@pytest.mark.parametrize("name", BUILT_IN_FORMULATIONS)
def test_a_formulation_and_its_options_are_on_its_problems_pages(name):
    formulation = get_formulation(name)
    text = "".join(read(page) for page in PAGES if page.name.startswith(formulation.problem))
    assert f"`{name}`" in text
    options = formulation.options.model_fields
    assert [key for key in options if not re.search(rf"(`|--set ){key}\b", text)] == []
