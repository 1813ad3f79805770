"""The manual's commands and code work as written, and its links lead somewhere.

A `console` block holds `$ commands`, each followed by any lines that its output must contain.
A block with a `title` is saved under that name, and a `python` block is run.
"""

import re
import shlex
import subprocess
import sys

import pytest

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def text(page):
    return page.read_text("utf-8")


def words(lines):
    return [" ".join(line.split()) for line in lines.splitlines() if line.strip()]


def output_of(command, folder):
    command = re.sub(r"^aqmopt", lambda _: f"{shlex.quote(sys.executable)} -m aqmopt", command)
    done = subprocess.run(command, shell=True, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, f"{command}\n{done.stderr}"
    return words(done.stdout)


RUNNABLE = [page for page in PAGES if re.search(r"^```(console|python)", text(page), re.MULTILINE)]


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.slow] * (page.stem != "tutorial")) for page in RUNNABLE],
    ids=lambda page: page.stem,
)
def test_the_blocks_of_a_page_run(page, tmp_path):
    for language, title, body in BLOCK.findall(text(page)):
        if title:
            (tmp_path / title).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / title).write_text(body, "utf-8")
        elif language == "python":
            output_of(shlex.join([sys.executable, "-c", body]), tmp_path)
        elif language == "console":
            for step in re.split(r"^\$ ", body, flags=re.MULTILINE)[1:]:
                command, _, shown = step.partition("\n")
                printed = output_of(command, tmp_path)
                assert [line for line in words(shown) if line not in printed] == [], printed


@pytest.mark.slow
def test_the_readme_shows_what_its_example_prints(tmp_path):
    install, shown, *_ = (body for _, _, body in BLOCK.findall(text(PAGES[0])))
    printed = output_of(install.rpartition(".venv/bin/")[2], tmp_path)
    assert [line for line in words(shown) if line not in printed] == []


def test_ci_runs_the_readmes_test_command():
    command = re.search(r"\.venv/bin/(python -m pytest.*)", text(PAGES[0]))[1]
    assert f"\n{command} --slow\n" in text(ROOT / ".ci" / "run")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_and_named_files_exist(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text(page)):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(linked), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]
    folders = "aqmopt|benchmarks|experiments|objectives|optimizer|solvers|tests"
    for path in re.findall(rf"`((?:{folders})/[\w./-]+\.\w+)`", text(page)):
        assert (ROOT / path).exists(), path


def test_the_readme_links_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in text(PAGES[0])] == []
