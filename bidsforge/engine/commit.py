"""Moving a staged job into the dataset, without overwriting anyone's work."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from bidsforge.engine.job import Staged, StagedPart, Task
from bidsforge.engine.ledger import Entry, Part, Written
from bidsforge.engine.merge import (
    is_editable,
    is_hand_edited,
    is_mergeable,
    merge_file,
    part_digests,
)
from bidsforge.engine.reruns.freshness import SOURCE_CHANGED, UNSURE, Freshness, source_digest
from bidsforge.engine.reruns.source_pointers import kept_as_it_is
from bidsforge.engine.shared.tables import doubtful_values
from bidsforge.engine.shared.unfetched import is_unfetched, require_fetched
from bidsforge.engine.workspace import Workspace
from bidsforge.findings import BidsforgeError, Finding, listing
from bidsforge.modalities.staging import checksum_among, staged_name
from bidsforge.text import read_text

_RECORD = "entry.json"


def foreign_file(name: str) -> BidsforgeError:
    return BidsforgeError(
        "output.exists",
        "This file exists, and bidsforge did not write it.",
        "Move it away, choose other labels, or pass --overwrite.",
        name,
    )


@dataclass
class Commit:
    """One job's commit. Call ``run`` while holding the workspace's lock."""

    workspace: Workspace
    task: Task
    staged: Staged
    state: Freshness
    overwrite: bool
    findings: list[Finding] = field(default_factory=list)
    #: Whether the dataset already had all that the job made.
    is_same: bool = False
    _moves: list[str] = field(default_factory=list)
    _unfetched: list[Path] = field(default_factory=list)
    #: Of the files in which a value stays that may be an edit, or an outdated one of ours.
    _bases: dict[str, Written] = field(default_factory=dict)
    #: Whether a file that no recording keeps up to date stays as it is.
    _is_unfinished: bool = False

    @property
    def folder(self) -> Path:
        assert self.staged.folder
        return self.staged.folder

    def _staged(self, name: str) -> str:
        return staged_name(name, self.task.job.home)

    def run(self) -> None:
        job, ledger = self.task.job, self.workspace.ledger
        old = ledger.whole(job.key)
        self._owned = old.outputs if old else {}
        data = (
            old.data
            if old and self.task.reuse_data
            else self._part(self.staged.data, self.state.inputs.data)
        )
        sidecars = self._part(self.staged.sidecars, self.state.inputs.sidecars)
        has_error = any(f.severity == "error" for f in self.staged.findings)
        if (is_in_doubt := self._bases or self._is_unfinished) or has_error:
            sidecars = replace(sidecars, options="")
        entry = Entry(
            *(job.key, job.maker.plugin, job.maker.version, source_digest(job, data)),
            *(data, sidecars, job.has_stated_day),
        )
        require_fetched(ledger.root, self._unfetched)
        removals = list(self._superseded(entry))
        if old and job.unfetched and (self._moves or removals) and not self.overwrite:
            raise kept_as_it_is(job)
        self.is_same = bool(old and old.source == entry.source and not (self._moves or is_in_doubt))
        is_new_source = self.state.data_reason in (SOURCE_CHANGED, UNSURE)
        if old and is_new_source and old.source != entry.source:
            self.findings.append(_replaced(str(job.recording.name)))
        record = ledger.entry_path(job.key).relative_to(ledger.root).as_posix()
        text = ledger.publish(entry).encode()
        (self.folder / _RECORD).write_bytes(text)
        records = [] if old and ledger.holds(job.key, text) else [record]
        # The main file goes last, so that whoever finds it finds the rest too.
        self._moves.sort(key=lambda name: name in entry.scans)
        moves = {name: self._staged(name) for name in self._moves} | dict.fromkeys(records, _RECORD)
        self.workspace.commit(self.folder, moves, removals)
        self.state.seal(entry)

    def _part(self, staged: StagedPart, options: str) -> Part:
        outputs = {}
        for name, file in staged.files.items():
            parts = part_digests(self.folder / self._staged(name)) if is_mergeable(name) else {}
            written, base = Written(file.xxh128, file.size, parts), self._owned.get(name)
            if base and base.xxh128 == written.xxh128 and not self.overwrite:
                written = replace(written, mended=base.mended)
            if self._place(name, written, shared=file.shared):
                outputs[name] = self._bases.get(name, written)
        return Part(options, outputs, staged.scans)

    def _place(self, name: str, written: Written, *, shared: bool) -> bool:
        """Decide what becomes of one staged file; False if it is another recording's."""
        target, base = self.workspace.root / name, self._owned.get(name)
        if not (target.exists() or target.is_symlink()):
            self._moves.append(name)
            return True
        is_as_before = base is not None and base.xxh128 == written.xxh128
        if is_unfetched(target):
            is_settled = (base is None and shared) or (is_as_before and not self.overwrite)
            self._unfetched += [] if is_settled else [target]
            return base is not None
        if base and not (is_editable(name) or is_as_before):
            self._moves.append(name)
            return True
        expected = (written.xxh128, base.xxh128 if base else "")
        present = checksum_among(target, *expected) if target.is_file() else None
        if base is None and shared and (not self.overwrite or self._is_listed(name)):
            if present != written.xxh128:
                has_owner = self._is_listed(name)
                self.findings.append(_shared_differs(name) if has_owner else _unowned(name))
                self._is_unfinished |= not has_owner
            return False
        if present == written.xxh128:
            return True
        if base is None and not self.overwrite:
            raise foreign_file(name)
        if (
            base
            and is_editable(name)
            and not self.overwrite
            and present != base.xxh128
            and is_hand_edited(target, base.size)
        ):
            self.findings.append(_edits_kept(name))
            if is_as_before:
                return True
            if not is_mergeable(name):
                self.findings.append(_contested(name, ["its text"]))
                return True
            staged = self.folder / self._staged(name)
            text, contested = merge_file(staged, target, base.parts, self.task.job.privacy)
            unknown = {key: "" for key in contested if base.parts.get(key) == ""}
            report = doubtful_values if unknown else _contested
            self.findings += [report(name, contested)] if contested else []
            if unknown:
                self._bases[name] = Written("", written.size, {**written.parts, **unknown})
            if text == read_text(target):
                return True
            staged.write_bytes(text.encode())
        self._moves.append(name)
        return True

    def _superseded(self, entry: Entry) -> Iterator[str]:
        """This recording's earlier files that it no longer has, such as those now transcoded."""
        for name, written in self._owned.items():
            path = self.workspace.root / name
            if name in entry.outputs or not os.path.lexists(path):
                continue
            require_fetched(self.workspace.root, [path])
            if is_editable(name) and not written.is_at(path, or_mended=False):
                self.findings.append(_kept(name, "it was edited by hand"))
            elif "_task-" in entry.key and "_task-" not in name and self._fellows():
                self.findings.append(_kept(name, "other recordings of the session may need it"))
            else:
                yield name

    def _fellows(self) -> list[Entry]:
        """The other recordings in its folder."""
        job = self.task.job
        return [entry for entry in self.workspace.ledger.entries(job.home) if entry.key != job.key]

    def _is_listed(self, name: str) -> bool:
        return any(name in entry.outputs for entry in self._fellows())


def _kept(name: str, cause: str) -> Finding:
    message = f"No longer made by this conversion, and kept since {cause}."
    return Finding.warning("output.stale", message, "Delete it if unwanted.", name)


def _replaced(name: str) -> Finding:
    return Finding.warning(
        "output.replaced",
        "This replaced an earlier conversion of different data under the same name.",
        "If both are wanted, give them different run or session labels.",
        name,
    )


def _shared_differs(name: str) -> Finding:
    return Finding.warning(
        "output.shared-differs",
        "Another recording of this session wrote this file, with other content; that one stays.",
        "If the electrodes or head position differ, give the recordings acq or session labels. "
        "If it is outdated, pass --overwrite.",
        name,
    )


def _unowned(name: str) -> Finding:
    message = "This conversion gives it other content. It stays, as no present recording wrote it."
    fix = "If it is outdated, delete it and convert again."
    return Finding.warning("output.shared-differs", message, fix, name)


def _contested(name: str, keys: list[str]) -> Finding:
    message = f"This conversion gives other values for {listing(keys)}; those set by hand stay."
    return Finding.warning("output.edits-kept", message, "Pass --overwrite to discard them.", name)


def _edits_kept(name: str) -> Finding:
    fix = "Pass --overwrite to discard them."
    return Finding.info("output.edits-kept", "Edits made by hand were kept.", fix, name)
