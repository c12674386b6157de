"""Read the report's page and document as text."""

import re
from html.parser import HTMLParser
from pathlib import Path

import docx

from pipeline.report.page import map_data
from pipeline.study.folder import Paths
from pipeline.study.params import Params

_JARGON = re.compile(
    r"(?i)\bpaper\b|training|held[- ]out|\bnoise\b|solver|objective|params|\.yaml|`|\bnan\b"
    rf"|\b(?:{'|'.join(Params.model_fields)})\.(?!xlsx)[a-z]|\b[a-z]+_[a-z_]+\b"
)


class _Text(HTMLParser):
    """Collects the text of the element with an id, or else of <main>."""

    def __init__(self, key):
        super().__init__()
        self.key, self.tag, self.depth, self.parts = key, None, 0, []

    def handle_starttag(self, tag, attrs):
        if not self.tag and (("id", self.key) in attrs if self.key else tag == "main"):
            self.tag = tag
        elif not self.depth:
            return
        self.depth += tag == self.tag
        self.parts.append("" if tag == "code" else " ")

    def handle_endtag(self, tag):
        self.depth -= self.depth > 0 and tag == self.tag

    def handle_data(self, data):
        self.parts += [data] * (self.depth > 0)


def page_text(key=None, folder=Path()):
    """The words of the page, or of the part with this id, with single spaces between them.

    The key "annex" is the whole of the annex.
    """
    reader = _Text(key)
    page = Paths.annex if key in ("annex", "answer", "proof", "choices") else Paths.report
    reader.key = None if key == "annex" else key
    reader.feed((folder / page).read_text(encoding="utf-8"))
    return " ".join("".join(reader.parts).split())


def assert_plain_words(folder=Path()):
    """Before their appendix, the page and the document hold no setting and no analyst's word."""
    page = page_text(folder=folder).partition("Appendix, for the analyst")[0]
    body = docx.Document(folder / Paths.report_document).element.body
    document = " ".join(body.xpath("//w:t/text()")).rpartition("Appendix, for the analyst")[0]
    for text in (page, document):
        assert text
        found = [text[max(m.start() - 60, 0) : m.end()] for m in _JARGON.finditer(text)]
        assert not found, found


def plan_on_the_map(findings):
    """The map's data, and the sites of the layout in it that is the solver's plan."""
    (plan,) = (goal for goal in findings.advice.goals if goal.question == findings.model.objective)
    changes, data = findings.option_for(plan).summary.changes, map_data(findings)
    (name,) = (o.summary.name for o in findings.listed_options if o.summary.changes == changes)
    names = {layout["name"].removesuffix(" (advised)"): layout for layout in data["layouts"]}
    return data, names[name]["sites"]
