"""The manual's examples work, and so do the README's links. `make docs` checks the others."""

import re
import shlex
from pathlib import Path

from ruamel.yaml import YAML

import firesite
from pipeline.settings import parse_settings
from pipeline.study.first_params import deep_merge
from pipeline.study.params import Params
from pipeline.yaml_files import read_yaml
from stages.commands.cli import build_parser

ROOT = Path(__file__).parents[2]
GUIDES = [ROOT / "README.md", ROOT / "docs/tutorial.md", *sorted(ROOT.glob("docs/how-to/*.md"))]


def blocks(language, *pages):
    texts = (page.read_text(encoding="utf-8") for page in pages)
    found = (re.findall(r"^```(\w*)\n(.*?)^```", text, re.S | re.M) for text in texts)
    return [body for page in found for kind, body in page if kind == language]


def test_the_guides_scenarios_apply_and_their_settings_are_valid(finished_town):
    examples = list(map(YAML(typ="safe", pure=True).load, blocks("yaml", *GUIDES)))
    scenarios = [example for example in examples if "changes" in example]
    settings = [example for example in examples if "changes" not in example]
    assert min(len(scenarios), len(settings)) >= 6
    assert firesite.open_study(finished_town).compare(scenarios)["on_time"].notna().all()
    for example in settings:
        parse_settings(Params, deep_merge(read_yaml(ROOT / "params.yaml"), example), "the manual")


def test_the_guides_commands_have_the_flags_that_they_use():
    lines = "".join(blocks("", *GUIDES)).replace("\\\n", " ").splitlines()
    commands = [shlex.split(line, comments=True) for line in lines if line.startswith("firesite ")]
    assert len(commands) >= 12
    for command in commands:
        build_parser().parse_args(command[1:])


def test_the_python_examples_run(finished_town, monkeypatch, capsys):
    monkeypatch.chdir(finished_town)
    (tutorial,) = blocks("python", ROOT / "docs/tutorial.md")
    exec(tutorial, {})
    assert "% with turnout 15 seconds quicker" in capsys.readouterr().out
    exec(blocks("python", ROOT / "docs/reference/python.md")[1], {})
    assert capsys.readouterr().out.startswith("optimal")


def test_the_reference_draws_every_public_name():
    page = (ROOT / "docs/reference/python.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^::: .*\.(\w+)$", page, re.M)) == sorted(firesite.__all__)


def test_the_readmes_links_lead_to_files_and_headings():
    links = re.findall(r"\]\(([^)#]+)#?([^)]*)\)", GUIDES[0].read_text(encoding="utf-8"))
    assert len(links) > 10
    for file, anchor in links:
        assert (ROOT / file).exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", (ROOT / file).read_text(encoding="utf-8"), re.M)
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs, (file, anchor)
