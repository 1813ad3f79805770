"""The reference pages name everything that a user can reach."""

import re
import runpy

import pytest
import typer

import aqmopt
from aqmopt.cli.app import app
from experiments.config.candidates import STANDARD_CANDIDATES
from experiments.config.schema import json_schema
from tests.support import ROOT

DOCS = ROOT / "docs"


def code_words(page):
    prose = re.sub(r"```.*?```", "", (DOCS / page).read_text("utf-8"), flags=re.DOTALL)
    return set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`]+)`", prose))))


@pytest.mark.parametrize("page", sorted(DOCS.glob("*.md")), ids=lambda page: page.stem)
def test_the_tables_are_those_of_the_registries(page):
    text = page.read_text("utf-8")
    assert runpy.run_path(DOCS / "tables.py")["renewed"](text) == text, "Run docs/tables.py."


def test_the_config_page_names_every_key():
    schema = json_schema()
    keys = {key for table in (schema, *schema["$defs"].values()) for key in table["properties"]}
    assert (keys - {"$schema"}) | set(STANDARD_CANDIDATES) <= code_words("config.md")


def test_the_commands_page_names_every_command_and_the_options_of_the_main_ones():
    commands = typer.main.get_command(app).commands
    main_ones = (commands[name] for name in ("run", "compare", "solve", "simulate"))
    flags = {flag for command in main_ones for option in command.params for flag in option.opts}
    assert set(commands) | (flags - {"config"}) <= code_words("commands.md")


def test_the_python_page_names_every_public_name():
    assert set(aqmopt.__all__) <= code_words("python.md")
