"""Word the end of a run's log, which is the answer as the first page gives it."""

from pipeline.messages import plural, sentences
from pipeline.report.content import Card, FirstPage
from pipeline.report.findings import Findings
from pipeline.report.topics.checks import match_sentence
from pipeline.report.topics.doubts import doubts_about_the_test
from pipeline.report.topics.first_page import MOST_CHANGES_LISTED, SIMULATED, advised_items


def answer_lines(findings: Findings, first: FirstPage) -> list[str]:
    """Return the advice, its changes, its key figures, and how far to trust it."""
    changes = [f"  {n}. {item.text}" for n, item in enumerate(advised_items(findings), 1)]
    if (rest := len(changes) - MOST_CHANGES_LISTED) > 0:
        changes[MOST_CHANGES_LISTED:] = [f"  The report lists {plural(rest, 'more change')}."]
    metrics = findings.metrics
    check = match_sentence(metrics.validation, metrics.replay) if findings.is_checked else ""
    lines = [
        f"Advice: {first.headline}",
        *changes,
        first.lead,
        *map(_card_line, first.cards),
        *doubts_about_the_test(findings),
        SIMULATED if findings.simulated else "",
        check,
    ]
    return list(dict.fromkeys(filter(None, lines)))


def _card_line(card: Card) -> str:
    figure = f"{card.before} today, and {card.figure} after" if card.before else card.figure
    return sentences(f"{card.label}: {figure}.", card.note)
