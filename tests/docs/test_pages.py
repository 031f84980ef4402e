"""The README and the pages under docs/ must not drift from the product."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from pydantic import TypeAdapter

from fairlane.cli import build_app
from fairlane.dashboard.metrics import SERIES
from fairlane.model.document import parse_document
from fairlane.model.loader import parse_network
from fairlane.model.network import Network
from fairlane.model.units import AS_TEXT
from fairlane.repl.grammar import parse_arguments, split_words
from fairlane.repl.interpreter import find_signature
from fairlane_lab.cli import app as lab_app

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PROGRAMS = {"fairlane": typer.main.get_command(build_app()), "fairlane-lab": typer.main.get_command(lab_app)}

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, *languages):
    found = re.findall(r"(?ms)^```(\w*)\n(.*?)^```", page.read_text())
    return [text for language, text in found if not languages or language in languages]


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_generated_references_are_fresh():
    script = [sys.executable, ROOT / "scripts/write_reference.py", "--check"]
    result = subprocess.run(script, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


@each_page
def test_links_examples_and_make_targets_exist(page):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"
    assert [name for name in re.findall(r"\bexamples/[\w.-]*\w", text) if not (ROOT / name).exists()] == []
    targets = re.findall(r"(?m)^([a-z-]+):", (ROOT / "Makefile").read_text())
    assert set(re.findall(r"(?m)(?:`|^\$ |^)make ([a-z-]+)(?=`| [A-Z]+=| *#|$)", text)) <= set(targets)


@each_page
def test_command_lines_parse(page):
    for line in "\n".join(blocks(page)).replace("\\\n", " ").splitlines():
        if typed := re.match(r"fairlane> (?:watch )?(.*?)(?: every=\S+)?$", line):
            name, *words = split_words(typed[1].replace(" --json", ""))
            parse_arguments(find_signature(name.text), words)
        elif typed := re.match(
            r"(?:\$ )?(?:sudo )?(?:\.venv/bin/)?(fairlane|fairlane-lab) ([a-z][^|>&]*)", line
        ):
            name, *arguments = shlex.split(re.split(r"\s{2,}", typed[2])[0], comments=True)
            command = PROGRAMS[typed[1]].commands[name]
            known = {option for each in command.params for option in each.opts + each.secondary_opts}
            own = arguments[: arguments.index("--")] if "--" in arguments else arguments
            assert set(re.findall(r"(?<![\w-])--[a-z-]+", " ".join(own))) <= known, line


@each_page
def test_network_files_load(page):
    for text in blocks(page, "yaml"):
        tree = parse_document(text, page.name)
        if isinstance(tree, dict) and tree.keys() >= {"hosts", "switches", "links"}:
            assert parse_network(text, "page.yaml").hosts
        elif isinstance(tree, dict):  # an excerpt, whose hosts and switches are elsewhere
            for section in tree.keys() & Network.model_fields.keys():
                annotation = Network.model_fields[section].rebuild_annotation()
                TypeAdapter(annotation).validate_python(tree[section], context=AS_TEXT)


def test_the_subscriber_list_imports():
    (text,) = blocks(ROOT / "docs/importing.md", "csv")
    assert parse_network(text, "page.csv").subscribers["Mill, upper floor"].ceiling == 5e6


def test_every_metric_is_listed():
    listed = re.findall(r"`(\w+)`", (ROOT / "docs/dashboard.md").read_text())
    assert {series.name for series in SERIES} <= set(listed)
