"""The base of the typed records that stages pass on as JSON files."""

from pathlib import Path
from typing import Self

from pydantic import BaseModel, ConfigDict

from pipeline.files import write_json


class Stored(BaseModel):
    """A field that was never given is left out of the file, and reads back as its default."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read what `write` wrote."""
        return cls.model_validate_json(path.read_bytes())

    def write(self, path: Path) -> None:
        """Write it whole, or not at all."""
        write_json(self.model_dump(exclude_unset=True), path)
