"""Files that many recordings share. They have one writer, and follow from the ledger."""

from __future__ import annotations

import tempfile
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

from bidsforge.engine import merge
from bidsforge.engine.fingerprint import digest
from bidsforge.engine.ledger import FOLDER, Entry
from bidsforge.engine.plan import Plan
from bidsforge.engine.workspace import Workspace
from bidsforge.findings import BidsforgeError
from bidsforge.model import DatasetInfo
from bidsforge.names import BidsName
from bidsforge.tables.bids_text import format_cell, json_text, parse_tsv, plain
from bidsforge.tables.participants import ID
from bidsforge.text import read_text
from bidsforge.version import BIDS_VERSION, HED_VERSION, __version__

_DESCRIPTION = "dataset_description.json"


def check_shared_files(root: Path) -> None:
    """Refuse up front what could not be added to at the end."""
    for name in (_DESCRIPTION, "participants.json"):
        if (root / name).is_file():
            merge.read_object(root / name)
    if (table := root / "participants.tsv").is_file():
        _check_table(table, read_text(table), ID)


def _check_table(path: Path, text: str, key: str) -> None:
    columns = parse_tsv(text)[0]
    overlong = any(line.count("\t") >= len(columns) for line in text.split("\n"))
    if text.strip() and (key not in columns or overlong or len(set(columns)) < len(columns)):
        raise BidsforgeError(
            "table.invalid",
            f"Rows cannot be added: this is not a tab-separated table with a '{key}' column.",
            "Correct it, or move it away.",
            path,
        )


class SharedFiles:
    """Brings the shared files up to date. Call ``write`` while holding the workspace's lock."""

    def __init__(self, workspace: Workspace, plan: Plan) -> None:
        self.workspace, self.plan, self.root = workspace, plan, workspace.root
        self.state = workspace.ledger.state()
        self.texts: dict[str, str] = {}

    def write(self) -> None:
        names = [job.recording.name for job in self.plan.jobs]
        datasets = [
            d
            for d in sorted({"", *(n.derivative for n in names)})
            if self.workspace.ledger.has_entries(str(BidsName(derivative=d).root))
        ]
        if not datasets:
            return
        for derivative in datasets:
            self._describe(derivative)
        for folder in sorted({name.root / f"sub-{name.subject}" for name in names if name.subject}):
            self._subject_tables(folder)
        self._participants()
        self.state["plugins"] = sorted({*self.state["plugins"], self.plan.maker.plugin})
        self.state["shared"] = {k: _sorted(v) for k, v in sorted(self.state["shared"].items()) if v}
        self.texts[f"{FOLDER}/ledger.json"] = json_text(self.state)
        self._commit()

    def _base(self, name: object) -> dict[str, Any]:
        base: dict[str, Any] = self.state["shared"].setdefault(str(name), {})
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
        defaults = {
            "Name": derivative or "Unnamed dataset",
            "BIDSVersion": BIDS_VERSION,
            "DatasetType": "derivative" if derivative else "raw",
            "GeneratedBy": [{"Name": "bidsforge", "Version": __version__}, plugin],
        }
        if any(j.recording.codebook and j.recording.codebook.has_hed for j in self.plan.jobs):
            defaults["HEDVersion"] = HED_VERSION
        values = self._json(folder / _DESCRIPTION, stated, defaults)
        self._readme(folder, infos, values.get("Name", ""))
        self._ignore(folder / ".bidsignore", [line for info in infos for line in info.ignore])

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

    def _table(
        self,
        name: PurePosixPath,
        key: str,
        rows: Sequence[Mapping[str, Any]],
        gone: Sequence[str] = (),
    ) -> None:
        text = self._existing(name)
        _check_table(self.root / name, text or "", key)
        cells = [{column: format_cell(value) for column, value in row.items()} for row in rows]
        self.texts[str(name)] = merge.merge_table(text, key, cells, self._base(name), gone)

    def _subject_tables(self, folder: PurePosixPath) -> None:
        entries = list(self.workspace.ledger.entries(str(folder)))
        scans: dict[PurePosixPath, dict[str, str | None]] = defaultdict(dict)
        for entry in entries:
            for name, time in entry.scans.items():
                session = PurePosixPath(name).parent.parent
                scans[session][str(PurePosixPath(name).relative_to(session))] = time
        for session, times in scans.items():
            labels = "_".join(part for part in session.parts if part.startswith(("sub-", "ses-")))
            table = session / f"{labels}_scans.tsv"
            gone = [n for n in self._base(table) if not (self.root / session / n).exists()]
            rows = [{"filename": name, "acq_time": time} for name, time in sorted(times.items())]
            self._table(table, "filename", rows, gone)
        self._sessions(folder, entries)

    def _sessions(self, folder: PurePosixPath, entries: Sequence[Entry]) -> None:
        rows: dict[str, dict[str, Any]] = {}
        for entry in entries:
            session = next(
                (p for p in PurePosixPath(entry.key).parts if p.startswith("ses-")), None
            )
            if session:
                rows.setdefault(session, {"session_id": session}).update(entry.session_columns)
        columns = list(dict.fromkeys(c for row in rows.values() for c in row if c != "session_id"))
        if columns:
            self._table(folder / f"{folder.name}_sessions.tsv", "session_id", list(rows.values()))
            described = {
                c: {"Description": f"The session's {c.replace('_', ' ')}."} for c in columns
            }
            self._json(folder / f"{folder.name}_sessions.json", {}, described)

    def _participants(self) -> None:
        """Only people with data get a row."""
        present = sorted(path.name for path in self.root.glob("sub-*") if path.is_dir())
        if not present:
            return
        people, name = self.plan.people, PurePosixPath("participants.tsv")
        blank = dict.fromkeys(people.table.columns)
        rows = {f"sub-{job.recording.name.subject}": blank for job in self.plan.jobs}
        rows |= {row[ID] or "": row for row in people.table.rows}
        self._table(name, ID, [{**rows.get(folder, {}), ID: folder} for folder in present])
        text = merge.without_columns(self.texts[str(name)], ID, people.withheld, self._base(name))
        self.texts[str(name)] = text
        columns = parse_tsv(text.partition("\n")[0])[0]
        if described := {k: v for k, v in self.plan.people_sidecar.items() if k in columns}:
            gone = [column for column in people.withheld if column not in columns]
            self._json(name.with_suffix(".json"), described, {}, gone)

    def _commit(self) -> None:
        changed = {name: text for name, text in self.texts.items() if text != self._existing(name)}
        folder = Path(tempfile.mkdtemp(dir=self.workspace.folder))
        for name, text in changed.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(text.encode())
        self.workspace.commit(folder, list(changed))


def _sorted(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in sorted(values.items()) if value}


_DEFAULT_README = """\
{title}

This dataset was converted to BIDS by bidsforge. Replace this text with a description of the
study: what was asked of the participants, how it was recorded, and whom to contact. Later
conversions leave an edited README alone.
"""
