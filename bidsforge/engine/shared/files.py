"""Files that many recordings share. They have one writer, and follow from the ledger."""

from __future__ import annotations

import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from bidsforge.engine import merge
from bidsforge.engine.fingerprint import digest
from bidsforge.engine.ledger import FOLDER, VERSION, WITHHELD, Entry
from bidsforge.engine.plan import Job, Plan
from bidsforge.engine.shared.bases import mark_of, published, recall_bases, remember_bases
from bidsforge.engine.shared.forgetting import forget_people, forget_recordings
from bidsforge.engine.shared.tables import SharedTable, doubtful_values, is_shifted
from bidsforge.engine.shared.unfetched import require_checked_out, require_fetched
from bidsforge.engine.workspace import Workspace
from bidsforge.findings import BidsforgeError, Finding, listing
from bidsforge.model import DatasetInfo, Json
from bidsforge.names import BidsName, subject_folder
from bidsforge.tables.bids_text import (
    MISSING,
    by_column_name,
    format_cell,
    json_text,
    parse_tsv,
    plain,
    why_not_rewritable,
)
from bidsforge.tables.participants import ID
from bidsforge.text import read_text
from bidsforge.version import BIDS_VERSION, HED_VERSION, __version__

_DESCRIPTION = "dataset_description.json"
_SHARED = (_DESCRIPTION, "participants.tsv", "participants.json", "README", ".bidsignore")
_PERSONAL = ("*_sessions.*", "*_scans.tsv", "ses-*/*_scans.tsv")


def check_shared_files(root: Path, plan: Plan) -> None:
    """Refuse up front what could not be added to at the end."""
    require_checked_out(root, [f"{FOLDER}/", *(job.key for job in plan.jobs)])
    names = [job.recording.name for job in plan.jobs if not job.is_settled]
    derivatives = {"", *(job.recording.name.derivative for job in plan.jobs)}
    tops = [root / BidsName(derivative=derivative).root for derivative in derivatives]
    people = {root / subject_folder(name) for name in names if name.subject}
    own = [top / name for top in tops for name in _SHARED]
    own += (p for person in people for pattern in _PERSONAL for p in person.glob(pattern))
    require_fetched(root, sorted(own))
    for name in (_DESCRIPTION, "participants.json"):
        if (root / name).is_file():
            merge.read_object(root / name)
    if (table := root / "participants.tsv").is_file():
        _check_table(table, read_text(table), ID)


def _check_table(path: Path, text: str, key: str) -> None:
    if text.strip() and key not in parse_tsv(text)[0]:
        cause: str | None = f"this is not a tab-separated table with a '{key}' column"
    else:
        cause = why_not_rewritable(text)
    if cause:
        message = f"Rows cannot be added: {cause}."
        raise BidsforgeError("table.invalid", message, "Correct it, or move it away.", path)


class SharedFiles:
    """Brings the shared files up to date. Call ``write`` while holding the workspace's lock."""

    def __init__(
        self, workspace: Workspace, plan: Plan, overwrite: bool, earlier: Mapping[str, str | None]
    ) -> None:
        """``earlier`` has the times of scans that the ledger held before this run."""
        self.workspace, self.plan, self.root = workspace, plan, workspace.root
        self.overwrite, self.earlier = overwrite, earlier
        self.state = workspace.ledger.state()
        self.bases = recall_bases(self.state, workspace.ledger.place)
        #: None for a table that has lost all its rows.
        self.texts: dict[str, str | None] = {}
        self.findings: list[Finding] = []

    def write(self) -> list[Finding]:
        self.findings += forget_people(self.workspace.ledger, self.plan)
        self.gone = [found.path for found in self.findings if found.rule == "output.forgotten"]
        self.findings += forget_recordings(self.workspace.ledger, self.plan)
        names = [job.recording.name for job in self.plan.jobs]
        datasets = [
            d
            for d in sorted({"", *(n.derivative for n in names)})
            if self.workspace.ledger.has_entries(str(BidsName(derivative=d).root))
        ]
        if not datasets:
            return []
        for derivative in datasets:
            self._describe(derivative)
        jobs: dict[str, list[Job]] = defaultdict(list)
        for name, job in zip(names, self.plan.jobs, strict=True):
            jobs[subject_folder(name)] += [job] if name.subject else []
        # Whoever is settled has their tables as they should be, unless ledger.json was lost.
        recorded = {name.partition("/")[0] for name in self.bases}
        for folder in sorted(folder for folder in jobs if jobs[folder]):
            if not (folder in recorded and all(job.is_settled for job in jobs[folder])):
                self._subject_tables(PurePosixPath(folder), jobs[folder])
        self._participants()
        self._finish()
        return self.findings

    def _finish(self) -> None:
        ledger = self.workspace.ledger
        kept = (n for n in sorted(self.bases) if self.bases[n] and (self.root / n).parent.is_dir())
        bases = {name: _sorted(self.bases[name]) for name in kept}
        state = {
            "version": VERSION,
            "plugins": sorted({*self.state["plugins"], self.plan.maker.plugin}),
            "mark": mark_of(ledger),
            "shared": published(bases),
        }
        self.texts[f"{FOLDER}/ledger.json"] = json_text(state)
        self._commit()
        remember_bases(bases, state, ledger.place)

    def _base(self, name: object) -> dict[str, Any]:
        base: dict[str, Any] = self.bases.setdefault(str(name), {})
        return base

    def _existing(self, name: object) -> str | None:
        path = self.root / str(name)
        return read_text(path) if path.is_file() else None

    def _describe(self, derivative: str) -> None:
        folder = BidsName(derivative=derivative).root
        infos = [info for info in self.plan.infos if info.derivative == derivative]
        stated = {key: value for info in infos for key, value in info.description.items()}
        maker = self.plan.maker
        plugin = {"Name": f"bidsforge-{maker.plugin}", "Version": maker.version}
        defaults: dict[str, Any] = {
            "Name": derivative or "Unnamed dataset",
            "BIDSVersion": BIDS_VERSION,
            "DatasetType": "derivative" if derivative else "raw",
            "GeneratedBy": [{"Name": "bidsforge", "Version": __version__}, plugin],
        }
        if any(j.recording.codebook and j.recording.codebook.has_hed for j in self.plan.jobs):
            defaults["HEDVersion"] = HED_VERSION
        defaults["GeneratedBy"] = self._generators(folder / _DESCRIPTION, defaults["GeneratedBy"])
        values = self._json(folder / _DESCRIPTION, stated, defaults)
        self._readme(folder, infos, values.get("Name", ""))
        self._ignore(folder / ".bidsignore", [line for info in infos for line in info.ignore])

    def _generators(self, name: PurePosixPath, ours: Sequence[Json]) -> list[Json]:
        """With the other plugins that have written here."""
        path = self.root / name
        listed = merge.read_object(path).get("GeneratedBy") if path.is_file() else None
        others = {f"bidsforge-{plugin}" for plugin in self.state["plugins"]} - {ours[-1]["Name"]}
        entries = (e for e in listed if isinstance(e, dict)) if isinstance(listed, list) else ()
        plugins = [ours[-1], *(entry for entry in entries if str(entry.get("Name")) in others)]
        return [*ours[:-1], *sorted(plugins, key=lambda entry: entry["Name"])]

    def _json(
        self,
        name: PurePosixPath,
        stated: Mapping[str, Any],
        defaults: Mapping[str, Any],
        gone: Sequence[str] = (),
    ) -> dict[str, Any]:
        """What an earlier conversion stated stays, unless this one states otherwise."""
        path, base = self.root / name, self._base(name)
        theirs = merge.read_object(path) if path.is_file() else {}
        if not theirs:
            base.clear()
        renewed = {k: v for k, v in defaults.items() if k not in theirs or k == "GeneratedBy"}
        ours = plain({**renewed, **stated})
        merged = {
            **theirs,
            **merge.merge_values(ours, {k: theirs[k] for k in ours if k in theirs}, base),
        }
        base.update(merge.key_digests(ours))
        for key in gone:
            merged.pop(key, None)
            base.pop(key, None)
        if merged != theirs:
            self.texts[str(name)] = json_text(merged)
        return merged

    def _readme(self, folder: PurePosixPath, infos: Sequence[DatasetInfo], title: object) -> None:
        name, base = folder / "README", self._base(folder / "README")
        stated = next((info.readme for info in reversed(infos) if info.readme), None)
        present = list((self.root / folder).glob("README*"))
        if present and not (stated and digest(self._existing(name)) == base.get("text")):
            return
        text = (stated or _DEFAULT_README.format(title=title)).strip() + "\n"
        self.texts[str(name)], base["text"] = text, digest(text)

    def _ignore(self, name: PurePosixPath, lines: Sequence[str]) -> None:
        present = (self._existing(name) or "").splitlines()
        if new := [line for line in dict.fromkeys(lines) if line not in present]:
            self.texts[str(name)] = "\n".join([*present, *new]) + "\n"

    @contextmanager
    def _table(self, name: PurePosixPath, key: str) -> Iterator[SharedTable]:
        text = self._existing(name) or ""
        _check_table(self.root / name, text, key)
        yield (table := SharedTable(text, key, self._base(name), self.overwrite))
        self.texts[str(name)] = table.merged() if table.rows else None
        if cells := [f"{column} of {row}" for row, column in table.doubtful]:
            self.findings.append(doubtful_values(str(name), cells))
        if table.redated:
            message = f"The date of {listing(table.redated)} moved, so its edited acq_time is gone."
            self.findings.append(
                Finding.warning("output.replaced", message, "Edit it again if need be.", str(name))
            )

    def _subject_tables(self, folder: PurePosixPath, jobs: Sequence[Job]) -> None:
        entries = list(self.workspace.ledger.entries(str(folder)))
        scans = self._scan_times(entries)
        for session in sorted({*scans, *(PurePosixPath(job.home).parent for job in jobs)}):
            labels = "_".join(part for part in session.parts if part.startswith(("sub-", "ses-")))
            name, times = session / f"{labels}_scans.tsv", scans.get(session, {})
            if not (times or self.bases.get(str(name))):
                continue
            with self._table(name, "filename") as table:
                table.drop_rows([n for n in table.base if not (self.root / session / n).exists()])
                for scan in times:
                    if (time := self.earlier.get(str(session / scan), WITHHELD)) != WITHHELD:
                        table.recall(scan, "acq_time", time or MISSING)
                table.put(
                    [
                        {"filename": n} | ({} if t == WITHHELD else {"acq_time": t or MISSING})
                        for n, t in sorted(times.items())
                    ]
                )
                self._clean(name, table, jobs, {n: t for n, t in times.items() if is_shifted(t)})
        converted = {entry.key for entry in entries}
        self._sessions(folder, [job for job in jobs if job.key in converted])

    def _scan_times(self, entries: Sequence[Entry]) -> dict[PurePosixPath, dict[str, str | None]]:
        scans: dict[PurePosixPath, dict[str, str | None]] = defaultdict(dict)
        for entry in entries:
            whole = WITHHELD in entry.scans.values() and self.workspace.ledger.whole(entry.key)
            for name, time in (whole or entry).scans.items():
                session = PurePosixPath(name).parent.parent
                scans[session][str(PurePosixPath(name).relative_to(session))] = time
        return scans

    def _clean(
        self,
        name: PurePosixPath,
        table: SharedTable,
        jobs: Sequence[Job],
        times: Mapping[str, str | None],
    ) -> None:
        is_wanted = self.overwrite and not any(job.privacy.keep for job in jobs)
        if is_wanted and (count := table.clean(jobs[0].privacy, times)):
            message = f"Real dates or names were removed from {count} of its cells."
            fix = "Pass --keep-identifiers to keep such cells."
            self.findings.append(Finding.warning("privacy.cells-cleaned", message, fix, str(name)))

    def _sessions(self, folder: PurePosixPath, jobs: Sequence[Job]) -> None:
        rows: dict[str, dict[str, Any]] = {}
        for job in sorted(jobs, key=lambda job: job.key):
            if label := job.recording.name.session:
                row = rows.setdefault(label, {"session_id": f"ses-{label}"})
                row.update(job.recording.session_columns)
        name = folder / f"{folder.name}_sessions.tsv"
        columns = list(dict.fromkeys(c for row in rows.values() for c in row if c != "session_id"))
        if columns or (jobs and self.overwrite and (self.root / name).is_file()):
            with self._table(name, "session_id") as table:
                table.put(_cells(rows.values()) if columns else [])
                self._clean(name, table, jobs, {})
        if described := {
            c: {"Description": f"The session's {c.replace('_', ' ')}."} for c in columns
        }:
            self._json(name.with_suffix(".json"), {}, by_column_name(described))

    def _participants(self) -> None:
        """Only people with data get a row."""
        present = sorted(path.name for path in self.root.glob("sub-*") if path.is_dir())
        if not present:
            return
        people, name = self.plan.people, PurePosixPath("participants.tsv")
        blank = dict.fromkeys(people.table.columns)
        rows = {f"sub-{job.recording.name.subject}": blank for job in self.plan.jobs}
        planned = {*rows, *(f"sub-{refusal.name.subject}" for refusal in self.plan.refused)}
        rows |= {row[ID] or "": row for row in people.table.rows}
        with self._table(name, ID) as table:
            table.privacies = {f"sub-{j.recording.name.subject}": j.privacy for j in self.plan.jobs}
            table.drop_rows({*table.base, *self.gone}.difference(present, planned))
            table.put(_cells({**rows.get(folder, {}), ID: folder} for folder in present))
            table.drop_columns(withheld := list(map(format_cell, people.withheld)))
            written = (c for row in people.table.rows for c in table.base.get(row[ID] or "", ()))
            lost = set(table.columns).intersection(written).difference(map(format_cell, blank))
        if lost:
            message = f"The table of people no longer has {listing(sorted(lost))}, which stays."
            fix = "Delete the column here if it is outdated."
            self.findings.append(Finding.warning("output.stale", message, fix, str(name)))
        stated = by_column_name(self.plan.people_sidecar)
        if described := {k: v for k, v in stated.items() if k in table.columns}:
            gone = [column for column in withheld if column not in table.columns]
            self._json(name.with_suffix(".json"), described, {}, gone)

    def _commit(self) -> None:
        changed = {name: text for name, text in self.texts.items() if text != self._existing(name)}
        folder, staged = Path(tempfile.mkdtemp(dir=self.workspace.folder)), {}
        for number, (name, text) in enumerate(changed.items()):
            if text is not None:
                staged[name] = str(number)
                (folder / staged[name]).write_bytes(text.encode())
        self.workspace.commit(folder, staged, [name for name in changed if name not in staged])


def _cells(rows: Iterable[Mapping[str, Any]]) -> list[dict[str, str]]:
    return [{format_cell(name): format_cell(cell) for name, cell in row.items()} for row in rows]


def _sorted(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in sorted(values.items()) if value}


_DEFAULT_README = """\
{title}

This dataset was converted to BIDS by bidsforge. Replace this text with a description of the
study: what was asked of the participants, how it was recorded, and whom to contact. Later
conversions leave an edited README alone.
"""
