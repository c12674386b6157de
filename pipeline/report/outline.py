"""Draw the report's figures, word its topics, and order them for the page and the document."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

from matplotlib.figure import Figure

from pipeline.report.canvas import painted
from pipeline.report.charts import (
    CHARTS,
    FRONTIER_CHART,
    OUTLOOK_CHARTS,
    REPLAY_CHARTS,
    STEPS_CHART,
    TODAY_CHARTS,
)
from pipeline.report.content import (
    Block,
    Figures,
    FirstPage,
    Item,
    Items,
    Paragraph,
    Picture,
    Report,
    Section,
    has_content,
    walk,
)
from pipeline.report.findings import Findings
from pipeline.report.maps import GROWTH_CAPTION, advice_map, area_map, growth_map, plan_map
from pipeline.report.settings import names_a_place
from pipeline.report.topics import evidence, options, plan, today, watching, winners
from pipeline.report.topics.first_page import first_page
from pipeline.report.topics.trust import find_doubts, trust_sections
from pipeline.report.topics.years import years_section

_ANNEX = "The solver's own plan, its proof and the paper's costs are in `annex.html`."
_CREDIT = (
    "Made with firesite. The model follows Ming, Richard, Qin and Zhu, “Distributionally robust "
    "optimization for fire station location under uncertainties”, Scientific Reports, 2022. Roads "
    "from OpenStreetMap, where used, are © OpenStreetMap contributors (ODbL)."
)


@dataclass(frozen=True)
class Topics:
    """Everything that the report says, each thing once.

    Attributes:
        place: The study's name, or None if that is no place's.
        first: What is recommended.
        community: The area and the department.
        demand: The calls.
        standards: What counts as on time.
        performance: The recorded response times.
        watch: What changed in the latest period, and how earlier promises turned out.
        classes: The accreditor's table.
        workload: How busy the units are.
        hours: The units that are needed in each hour.
        options: What each option does and costs.
        winners: Who gains and who loses, by district, standard and people.
        risks: The places that must be reached.
        distances: The distances that insurers go by.
        trust: How far to trust the advice.
        technical: The sections of the appendix.
        annex: The sections on the solver's own plan and the paper's costs, which are no advice.
    """

    place: str | None
    first: FirstPage
    community: Section
    demand: Section
    standards: Section
    performance: Section
    watch: list[Section]
    classes: Section
    workload: Section
    hours: Section
    options: list[Block]
    winners: list[Block]
    risks: Section
    distances: Section
    trust: list[Block]
    technical: list[Section]
    annex: list[Section]

    @classmethod
    def of(
        cls, findings: Findings, pictures: dict[str, Picture], experiments: list[Picture]
    ) -> Self:
        """Word a study's results.

        Args:
            findings: The results.
            pictures: What `figure_tasks` has drawn.
            experiments: The figures of whichever experiments have been run.
        """
        doubts, recorded = find_doubts(findings), findings.today_tables
        return cls(
            place=findings.title if names_a_place(findings.title) else None,
            first=first_page(findings, pictures, doubts),
            community=today.community_section(findings),
            demand=today.demand_section(findings, pictures),
            standards=today.standards_section(findings),
            performance=today.performance_section(findings, pictures),
            watch=[
                watching.changes_section(recorded),
                watching.promises_section(findings.follow_up),
            ],
            classes=watching.classes_section(recorded),
            workload=today.workload_section(findings, pictures),
            hours=watching.hours_section(
                recorded.tables, recorded.summary.reliability, Figures.of(pictures, "units_by_hour")
            ),
            options=[
                options.options_section(findings),
                options.budget_section(findings, pictures),
                options.limits_section(findings),
                options.scenarios_section(findings),
                years_section(findings, pictures),
            ],
            winners=[
                winners.districts_section(findings, pictures),
                winners.standards_after_section(findings),
                winners.people_section(findings),
            ],
            risks=winners.risks_section(findings),
            distances=winners.distances_section(findings),
            trust=trust_sections(findings, doubts),
            annex=[
                plan.plan_section(findings, pictures),
                plan.proof_section(findings, pictures, experiments),
                plan.goals_section(findings, pictures),
            ],
            technical=[
                plan.units_section(findings),
                evidence.check_section(findings, pictures),
                evidence.backtest_section(findings),
                evidence.data_section(findings),
                evidence.settings_section(findings),
            ],
        )


def as_page(topics: Topics) -> Report:
    """Return the topics as one story for a council, with the background folded away."""
    background = Section(
        "The area and its calls", [*topics.community.blocks, *topics.demand.blocks]
    )
    how_we_do = [
        topics.standards,
        topics.performance,
        *topics.watch,
        *map(_folded, (topics.classes, background, topics.workload, topics.hours)),
    ]
    who_gains = [*topics.winners, topics.risks, _folded(topics.distances)]
    return _report(
        "Fire station plan",
        topics,
        [
            Section("How we do today", how_we_do, "today"),
            Section("What each option does and costs", topics.options, "options"),
            Section("Who gains and who loses", who_gains, "served"),
            Section("How far to trust it", topics.trust, "trust"),
        ],
    )


def as_standards_of_cover(topics: Topics) -> Report:
    """Return the topics in the order of a standards-of-cover report."""
    return _report(
        "Standards of cover",
        topics,
        [
            Section("The community served", topics.community.blocks),
            Section("Risk and demand", [topics.demand, topics.risks]),
            Section("Performance standards", topics.standards.blocks),
            Section(
                "Current deployment and performance",
                [topics.performance, topics.classes, *topics.watch, topics.workload, topics.hours],
            ),
            Section("What each option does and costs", topics.options),
            Section("Who gains and who loses", [*topics.winners, topics.distances]),
            Section("How far to trust it", topics.trust),
        ],
    )


def _report(kind: str, topics: Topics, chapters: list[Section]) -> Report:
    """Add the appendix, which begins with what the council's pages left unsaid of the settings."""
    council = walk([*topics.first.doubts, *topics.first.sections, *chapters])
    unsaid = {block.for_the_analyst for block in council if isinstance(block, Paragraph)} - {""}
    items = [*map(Item, sorted(unsaid)), Item(_ANNEX)]
    notes = Section("Notes for the analyst", [Items(items)], "notes")
    appendix = [_folded(section) for section in (notes, *topics.technical)]
    return Report(
        title=f"{kind}: {topics.place}" if topics.place else kind,
        first=topics.first,
        chapters=list(filter(has_content, chapters)),
        appendix=Section("Appendix, for the analyst", appendix, "appendix"),
        credit=_CREDIT,
    )


def _folded(section: Section) -> Section:
    return replace(section, is_folded=True)


class _Drawing(NamedTuple):
    """One figure to draw. `draw` returns None if the study has nothing for it to show."""

    name: str
    draw: Callable[[Findings], Figure | None]
    caption: str
    dpi: int = 125


def _draw_growth(findings: Findings) -> Figure | None:
    if findings.forecast is None:
        return None
    cells = findings.study_data.data.cells
    return growth_map(findings.forecast, cells, findings.incidents, findings.basemap)


def figure_tasks(findings: Findings) -> dict[str, Callable[[], Picture | None]]:
    """Return what draws each figure, by its file's stem. One with nothing to show gives None."""
    drawings = [
        _Drawing("advice", advice_map, "The advice on the map.", dpi=150),
        _Drawing("map", plan_map, "The plan on the map.", dpi=110),
    ]
    result = findings.advised_summary
    if result.changes and result.change is not None:
        caption = f"The gain or loss in each {result.area}. The table names those with numbers."
        drawings.append(_Drawing("winners", area_map, caption, dpi=150))
    drawings.append(_Drawing("growth", _draw_growth, GROWTH_CAPTION))
    charts = (*TODAY_CHARTS, FRONTIER_CHART, STEPS_CHART, *OUTLOOK_CHARTS, *REPLAY_CHARTS, *CHARTS)
    drawings += [_Drawing(*chart) for chart in charts]

    def paint(drawing: _Drawing) -> Picture | None:
        png = painted(lambda: drawing.draw(findings), drawing.dpi)
        return Picture(png, drawing.caption) if png else None

    return {drawing.name: partial(paint, drawing) for drawing in drawings}
