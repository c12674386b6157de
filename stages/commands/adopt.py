"""`firesite adopt` stores a scenario's prediction, and says how each adopted one has turned out."""

from argparse import Namespace

from pipeline.errors import InputError
from pipeline.messages import log
from pipeline.report.content import as_text
from pipeline.report.topics.watching import promises_section
from pipeline.study.api import Study
from pipeline.study.files import StudyFiles
from pipeline.study.folder import Paths


def run(options: Namespace) -> None:
    """Adopt the scenario, if one is given, and print every promise beside the records."""
    if (options.file is None) != (options.since is None):
        raise InputError("Give a scenario together with its first day, as FILE --from 2026-07-01.")
    study = Study(StudyFiles.open())
    if options.file:
        study.adopt(options.file, options.since)
        log.info(f"The prediction is kept in {Paths.adopted}. Commit it, and never edit it.")
    table = study.follow_up
    if options.json:
        print(table.to_json(orient="records", indent=2))
    else:
        print(as_text(promises_section(table)) or "Nothing is adopted. Give FILE --from DAY.")
