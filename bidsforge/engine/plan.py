"""A plan: small, picklable jobs that can run in any order and any process."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from bidsforge.engine.ledger import key_of
from bidsforge.findings import Finding
from bidsforge.model import DatasetInfo, Json, Recording
from bidsforge.names import BidsName
from bidsforge.privacy.policy import Privacy
from bidsforge.tables.participants import People


@dataclass(frozen=True)
class Maker:
    """The plugin behind a job, as a worker finds it again. Only a site's jobs are decoded.

    ``parameters`` digests a pipeline's options, on which each of its outputs depends.
    ``extensions`` are the other plugins that decode, each with its version. ``code``
    digests the files of those plugins that are not bidsforge's own.
    """

    plugin: str
    version: str
    files: tuple[Path, ...] = ()
    decodes: bool = True
    parameters: str = ""
    extensions: tuple[str, ...] = ()
    code: str = ""

    @property
    def site(self) -> str | None:
        return self.plugin if self.decodes else None


@dataclass(frozen=True)
class Job:
    """One recording, with its name resolved. ``files`` are its source files.

    ``reader`` has those of the recording's reader settings that are no secret. One that
    ``is_settled`` was not opened, so it has neither files nor privacy. ``unfetched`` are
    pointers beside its files, which may stand for its companions.
    """

    recording: Recording
    maker: Maker
    files: tuple[Path, ...] = ()
    privacy: Privacy = field(default_factory=Privacy)
    shifted_start: str | None = None
    label: str = ""
    reader: Json = field(default_factory=dict)
    is_settled: bool = False
    has_stated_day: bool = False
    unfetched: tuple[Path, ...] = ()

    @cached_property
    def key(self) -> str:
        return key_of(self.recording.name)

    @property
    def home(self) -> str:
        """The folder of its main file."""
        return self.key.rpartition("/")[0]

    @property
    def source(self) -> str:
        return self.label or (str(self.files[0]) if self.files else "")


@dataclass(frozen=True)
class Refusal:
    """A recording that planning ruled out."""

    name: BidsName
    finding: Finding


@dataclass(frozen=True)
class Plan:
    maker: Maker
    jobs: Sequence[Job] = ()
    refused: Sequence[Refusal] = ()
    findings: Sequence[Finding] = ()
    infos: Sequence[DatasetInfo] = ()
    people: People = field(default_factory=People)
    people_sidecar: Json = field(default_factory=dict)
    is_whole: bool = False
