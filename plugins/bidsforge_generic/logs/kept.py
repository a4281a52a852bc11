"""A log kept as ``_beh.tsv``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import bidsforge as bf
from bidsforge_generic.logs.cells import named
from bidsforge_generic.logs.columns import Columns, copied
from bidsforge_generic.logs.rows import Log
from bidsforge_generic.logs.unused import unused_for_columns


@dataclass(frozen=True)
class KeptLog(bf.Content):
    """Without ``columns`` among the settings, all are kept but those that could identify."""

    paths: Sequence[Path]
    settings: bf.Json = field(default_factory=dict)
    is_alone: bool = True

    def resolve(self, recording: bf.Recording) -> bf.BidsName:
        if not (recording.name.subject and recording.name.task):
            message = "A log that is kept needs a subject and a task."
            fix = "Put {subject} and {task} in its pattern, or give 'task' beside it."
            raise bf.BidsforgeError("study.invalid", message, fix)
        return recording.name.replace(datatype="beh", suffix="beh", extension=".tsv")

    def write_data(self, recording: bf.Recording, stage: bf.Stage) -> None:
        log, columns = self._read(stage.privacy)
        rows = [columns.row(n) for n in range(len(log))]
        bf.TsvFile(list(columns.cells), rows).write_data(recording, stage)

    def write_sidecars(self, recording: bf.Recording, stage: bf.Stage) -> None:
        log, columns = self._read(stage.privacy)
        if self.is_alone:
            unused_for_columns(log, list(columns.cells))
        stage.findings.extend(log.findings)
        sidecar = {"TaskName": recording.name.task, **columns.sidecar, **recording.sidecar}
        stage.write_json(recording.name.replace(extension=".json"), sidecar)

    def _read(self, privacy: bf.Privacy) -> tuple[Log, Columns]:
        log = Log(self.paths, self.settings)
        log.keep(log.chosen())
        names = named(self.settings.get("columns") or _harmless(log, privacy))
        return log, copied(log, names, taken=("HED",))


def _harmless(log: Log, privacy: bf.Privacy) -> list[str]:
    own = [name for name in log.as_read.columns if name not in log.settings.get("derive", {})]
    withheld = [name for name in own if not privacy.keep and log.as_read.could_identify(name)]
    kept = [name for name in log.table.columns if name not in withheld]
    if withheld:
        message = f"Left out, since they could identify someone: {bf.listing(withheld, 40)}."
        fix = "To keep one, list the columns that you want."
        if not kept:
            raise bf.BidsforgeError("log.withheld", message, fix, log.table.path)
        log.findings.append(bf.Finding.info("log.withheld", message, fix, log.table.path))
    return kept


def kept_log(content: KeptLog, name: bf.BidsName, sidecar: bf.Json) -> bf.Recording:
    """Of a recording's entities, ``beh`` takes these."""
    entities = {key: label for key, label in name.entities.items() if key == "acq"}
    name = bf.BidsName(name.subject, name.session, name.task, name.run, entities, "beh")
    return bf.Recording(content, name, sidecar=sidecar)
