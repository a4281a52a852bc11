"""A source file that goes into the dataset whole."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from bidsforge.modalities.content import Content
from bidsforge.modalities.staging import Stage
from bidsforge.model import Recording
from bidsforge.names import BidsName


@dataclass(frozen=True)
class CopiedFile(Content):
    """A file that holds no identifier, copied as it is. FIF files are cleaned all the same."""

    path: Path

    def resolve(self, recording: Recording) -> BidsName:
        name = recording.name
        return name.replace(extension=name.extension or self.path.suffix.lower())

    def write_data(self, recording: Recording, stage: Stage) -> None:
        if self.path.suffix.lower() != ".fif":
            stage.copy(recording.name, self.path)
            return
        from bidsforge.readers.fif.tags import Rewriter

        with stage.open(recording.name) as output:
            Rewriter(stage.privacy, {}, {}, None).copy(self.path, output)
