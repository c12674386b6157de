"""`firesite rank` replays a station at each of a few sites, and lists them from best to worst."""

from argparse import Namespace
from pathlib import Path

from pipeline.files import write_spreadsheet
from pipeline.messages import log, plural
from pipeline.report.content import as_text
from pipeline.report.topics.scenarios import ranking_table, standard_sentence
from pipeline.scenarios.evaluation import summary_of
from pipeline.scenarios.result_files import write_results
from pipeline.study.advising import ranked_sites
from pipeline.study.api import RANKING_STAGES
from pipeline.study.evaluator import load_evaluator
from pipeline.study.files import StudyFiles
from pipeline.study.freshness import Freshness
from stages.workflow.dvc_yaml import warn_if_pins_differ
from stages.workflow.old_results import replacing


def run(options: Namespace) -> None:
    """Print the ranking, and write its table and each site's folder to data/processed/layouts."""
    files = StudyFiles.open()
    Freshness(files).require(*RANKING_STAGES)
    warn_if_pins_differ(files.params, Path())
    table, results = ranked_sites(
        files, load_evaluator(files), options.sites, options.move, options.top
    )
    path = files.paths.evaluated / "ranked_sites.csv"
    stem = "open_site" if options.move is None else "move_to_site"
    folders = [path.with_name(f"{stem}_{site_id}") for site_id in table["site_id"]]
    table["folder"] = [folder.as_posix() for folder in folders]
    with replacing([path, *folders]):
        write_results(results, folders, source="rank")
        write_spreadsheet(table.round(6), path)
    if options.json:
        print(table.to_json(orient="records", indent=2))
        return
    summaries = list(map(summary_of, results))
    lines = [standard_sentence(summaries[0])]
    if not options.sites:
        lines.append(
            f"The {plural(len(table), 'site')} that look best on the earlier calls are ranked."
        )
    lines += [
        "",
        as_text(ranking_table(table, summaries)),
        "",
        f"The best: {results[0].changes[0]}.",
    ]
    lines += dict.fromkeys(note for result in results for note in result.notes)
    print("\n".join(lines))
    log.info(f"The table is in {path}, and each site's details are beside it.")
