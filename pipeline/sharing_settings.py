"""The settings for what leaves the computer when a study is shared."""

from pipeline.settings import Settings


class SharingSettings(Settings):
    """Which of a study's files `dvc push` uploads to a remote."""

    push_records: bool = False
    """Also upload the files that hold single incidents. Run `firesite sync` after a change."""
