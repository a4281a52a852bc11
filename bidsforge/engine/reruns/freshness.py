"""Whether a job's outputs are current, and if not, why."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from stat import S_ISREG

from bidsforge.engine.dates import anchor_of
from bidsforge.engine.fingerprint import SMALL_FILE, Condenser, digest, paths_in, stamp, status
from bidsforge.engine.ledger import Entry, Ledger, Part
from bidsforge.engine.merge import is_editable, is_hand_edited
from bidsforge.engine.plan import Job
from bidsforge.engine.shared.unfetched import is_unfetched
from bidsforge.version import __version__

SOURCE_CHANGED = "the source changed"
UNSURE = "only its content can tell whether the source changed"


@dataclass(frozen=True)
class Inputs:
    """What a job's data files and its sidecars each depend on, taken before it runs."""

    data: str
    sidecars: str
    stamp: str

    @classmethod
    def of(cls, job: Job, condensed: Condenser) -> Inputs:
        r, privacy = job.recording, job.privacy
        layout = [
            (key, e.name, e.drop, e.type, e.reference, e.unit) for key, e in r.channels.items()
        ]
        dates = (
            privacy.keep,
            privacy.dated,
            job.shifted_start,
            len(privacy.words),
            len(privacy.spared),
        )
        form = (r.name, r.signal_format, r.sfreq, r.allow_truncated, layout, dates, __version__)
        data_stamp = stamp(
            job.files, sorted(privacy.words), sorted(privacy.days), sorted(privacy.spared), r.start
        )
        described = replace(r, source=job.files[0]) if job.files else r
        return cls(
            digest((r.source, form, job.maker.parameters, job.maker.code, *job.reader.items())),
            digest((condensed(described), job.maker.extensions, job.has_stated_day)),
            f"{data_stamp} {stamp(paths_in(r.details))} {anchor_of(privacy.shift)}",
        )


@dataclass(frozen=True)
class Freshness:
    job: Job
    inputs: Inputs
    entry: Entry | None
    ledger: Ledger
    #: The files that were found edited, while their first checksum is still published.
    edited: list[str] = field(default_factory=list)

    @cached_property
    def data_reason(self) -> str | None:
        """Why the data files must be made again; None if they are current."""
        if self.entry is None:
            return "new"
        if (self.entry.plugin, self.entry.plugin_version) != (
            self.job.maker.plugin,
            self.job.maker.version,
        ):
            return "the plugin changed"
        if self._source_changed(0):
            return SOURCE_CHANGED
        if self.entry.data.options != self.inputs.data:
            return f"the options {'or the plugin ' * bool(self.job.maker.code)}changed"
        return self._damage(self.entry.data) or (None if self._stamp else UNSURE)

    @cached_property
    def reason(self) -> str | None:
        """Why anything must be made again."""
        if self.data_reason not in (None, UNSURE) or self.entry is None:
            return self.data_reason
        if not self.entry.sidecars.options:
            return "the last run had an error or a doubt"
        if self.entry.sidecars.options != self.inputs.sidecars:
            return "the codebook or metadata changed"
        if self._source_changed(1):
            return "a log or other companion file changed"
        return self._damage(self.entry.sidecars) or self.data_reason

    def seal(self, entry: Entry) -> None:
        """Mark it as current for the sources as they were before the job ran."""
        if (
            text := f"{self.inputs.stamp} {self._outputs_stamp(entry)}"
        ).split() != self._stamp or entry != self.entry:
            self.ledger.seal(self.job.key, text)

    @cached_property
    def _stamp(self) -> list[str]:
        """Of the source, its companions, the shift, and the large outputs; or empty."""
        return (self.ledger.stamp(self.job.key) or "").split() if self.entry else []

    def _source_changed(self, part: int) -> bool:
        return bool(self._stamp) and self._stamp[part] != self.inputs.stamp.split()[part]

    def _outputs_stamp(self, entry: Entry) -> str:
        outputs = entry.outputs.items()
        return stamp(self.ledger.root / n for n, w in outputs if w.size > SMALL_FILE)

    @cached_property
    def _are_untouched(self) -> bool:
        return bool(self.entry and self._stamp[3:] == [self._outputs_stamp(self.entry)])

    def _damage(self, part: Part) -> str | None:
        for name, written in part.outputs.items():
            path = self.ledger.root / name
            if not os.path.lexists(path):
                return f"{path.name} is missing"
            if written.size > SMALL_FILE and self._are_untouched:
                continue
            if (path.is_file() and written.is_at(path, or_mended=False)) or is_unfetched(path):
                continue
            if not (is_editable(name) and is_hand_edited(path, written.size)):
                return f"{path.name} is damaged"
            self.edited.extend([name] if written.xxh128 else [])
        return None


def source_digest(job: Job, data: Part) -> str:
    sizes = [found.st_size for found in map(status, job.files) if found and S_ISREG(found.st_mode)]
    return digest((sizes, [written.xxh128 for written in data.outputs.values()]))
