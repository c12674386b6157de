"""The base class of the typed records that stages pass on as JSON files."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict

from pipeline.files import reading_stored, write_json
from pipeline.messages import Note

# A study from before 0.4.0 has plain strings here, and must open before it is rerun.
StoredNote = Annotated[Note, BeforeValidator(lambda it: Note(it) if isinstance(it, str) else it)]


class Stored(BaseModel):
    """An immutable record that is saved as a JSON file.

    A field that was never set is left out of the file, and reads back as its default.
    """

    model_config = ConfigDict(frozen=True, defer_build=True)

    @classmethod
    def read(cls, path: Path) -> Self:
        """Return the record in a JSON file that `write` wrote."""
        with reading_stored(path):
            return cls.model_validate_json(path.read_bytes())

    def write(self, path: Path) -> None:
        """Write the record as JSON. The write is atomic, so a failure leaves no partial file."""
        write_json(self.model_dump(exclude_unset=True), path)
