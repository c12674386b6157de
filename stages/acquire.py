"""Generate the simulated city, or download the inputs that ask for it."""

from pipeline.files import write_text
from pipeline.messages import announce
from pipeline.study.folder import StudyFolder


def run(study: StudyFolder) -> None:
    """Fill data/raw/acquired, keeping the downloads that are already there."""
    settings, folder = study.params.acquire, study.paths.acquired
    folder.mkdir(parents=True, exist_ok=True)
    # Imported only when needed, so that a study of the user's own files passes straight on.
    if settings.simulate:
        from pipeline.inputs.demo_city import write_city

        write_city(settings.simulate, folder)
        announce(f"Wrote a SIMULATED city to {folder}.")
    elif settings.files():
        from pipeline.inputs.downloads import download_missing

        download_missing(settings, folder)
    else:  # DVC warns of an empty folder
        write_text("This study has nothing to generate or download.\n", folder / "README.txt")
        announce("The study has its own files, so there is nothing to fetch.")
