"""The release's files, as recordings."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import bidsforge as bf
from bidsforge_eegmanypipelines import facts
from bidsforge_eegmanypipelines.ascii_export import AsciiSource
from bidsforge_eegmanypipelines.positions import read_positions

_FORMATS = {
    "brainvision": r"EMP\d{1,3}\.vhdr",
    "bids": r"sub-\d{1,3}_task-x{3,4}_eeg\.vhdr",
    "eeglab": r"EMP\d{1,3}\.set",
    "bdf": r"EMP\d{1,3}\.bdf",
    "ascii": r"EMP\d{1,3}\.csv",
}
_POSITIONS = ("chanlocs_besa.txt", "chanlocs_ced.txt")


@dataclass(frozen=True)
class Tables:
    """The tables that a recording's markers are checked against."""

    events: Path | None
    triggers: Path | None


@cache
def load_codebook() -> bf.Codebook:
    return bf.load_codebook(Path(__file__).with_name("codebook.yaml"))


def recordings(source: Path, depth: int = 32) -> Iterator[Path]:
    return filter(_is_ours, bf.find_files(source, "|".join(_FORMATS.values()), depth))


def _is_ours(path: Path) -> bool:
    """Anybody's BIDS dataset could have a placeholder as its task, but not these channels too."""
    if not _is_bids(path) or "eeg_bids" in (part.lower() for part in path.absolute().parts):
        return True
    return b"=Afp10," in path.read_bytes()


def _is_bids(path: Path) -> bool:
    return path.name.lower().startswith("sub-")


def plan(request: bf.Request) -> Iterator[bf.PlanItem]:
    others = _other_files(request.source)
    positions = [path for name, path in others.items() if name in _POSITIONS]
    return bf.with_unused_files(request, _plan(request, others), sorted(positions)[:1])


def _plan(request: bf.Request, others: dict[str, Path]) -> Iterator[bf.PlanItem]:
    yield bf.DatasetInfo(facts.DESCRIPTION, facts.README)
    position_files = [others[name] for name in _POSITIONS if name in others]
    electrodes = read_positions(position_files[0]) if position_files else None
    if electrodes is None:
        fix = "Add channel_locations/chanlocs_besa.txt or chanlocs_ced.txt to the source."
        yield bf.Finding.info(
            "emp.no-positions", "No electrode positions were found.", fix, request.source
        )
    codebook = load_codebook()
    people: list[dict[str, str | None]] = []
    for number, paths in _by_subject(request.source).items():
        path = _choose(paths, request.options["format"])
        if path is None:
            message = f"Subject {number} has no {request.options['format']} file."
            yield bf.Finding.error("emp.no-source", message, "Set format=auto.", paths[0].parent)
            continue
        is_shielded = number <= facts.LAST_SHIELDED
        # One file alone may be given another label; in a release, --subject selects.
        label = (request.source.is_file() and request.subject) or f"{number:02}"
        people.append({"participant_id": label, "shielded_booth": str(is_shielded).lower()})
        yield bf.Recording(
            AsciiSource(path) if path.suffix.lower() == ".csv" else path,
            bf.BidsName(
                label, request.session, request.task or request.options["task"], datatype="eeg"
            ),
            sidecar={**facts.SIDECAR, "ShieldedBooth": is_shielded},
            channels=_channels(),
            electrodes=electrodes,
            codebook=codebook,
            details=Tables(_events_file(path, number, others), others.get("triggertable.csv")),
        )
    if table := others.get("participants.tsv"):
        yield bf.Participants(table)
    yield bf.Participants(bf.Table(["participant_id", "shielded_booth"], people))


def _events_file(path: Path, number: int, others: dict[str, Path]) -> Path | None:
    """The release's own, or else the one beside a recording of its BIDS copy."""
    stem = f"emp{number:02}" if _is_bids(path) else path.stem.lower()
    beside = path.with_name(f"{path.stem[:-3]}events.tsv")
    return others.get(f"{stem}_events.csv", beside if _is_bids(path) and beside.is_file() else None)


def subject_label(text: str) -> str:
    """EMP01, sub-001 and 1 are one person."""
    digits = text.upper().removeprefix("EMP")
    return f"{int(digits):02}" if digits.isdecimal() else text


def _other_files(source: Path) -> dict[str, Path]:
    """By lower-case name. Beside a single file, the release's own folders are searched too."""
    pattern = r"chanlocs_\w+\.txt|TriggerTable\.csv|EMP\d+_events\.csv|participants\.tsv"
    roots = [(source, 8)]
    if source.is_file():
        folders = ("events", "documentation", "Documentation", "channel_locations")
        release = source.absolute().parents[: 4 if _is_bids(source) else 2][-1]
        roots = [(source.parent, 0), *((release / name, 0) for name in folders)]
    found = [path for root, depth in roots for path in bf.find_files(root, pattern, depth)]
    return {path.name.lower(): path for path in reversed(found)}


def _by_subject(source: Path) -> dict[int, list[Path]]:
    found = defaultdict(list)
    for path in recordings(source):
        found[int(re.findall(r"\d+", path.name)[0])].append(path)
    return dict(sorted(found.items()))


def _choose(paths: list[Path], wanted: str) -> Path | None:
    for pattern in _FORMATS.values() if wanted == "auto" else [_FORMATS[wanted]]:
        found = [path for path in paths if re.fullmatch(pattern, path.name, re.IGNORECASE)]
        if len(found) > 1:
            message = f"{found[0]} and {found[1]} are the same subject in the same format."
            raise bf.BidsforgeError(
                "plan.collision", message, "Convert the folder that holds one of them."
            )
        if found:
            return found[0]
    return None


def _channels() -> dict[str, bf.ChannelEdit]:
    edits = {
        name: bf.ChannelEdit(
            type="EOG" if name in facts.EOG else "EEG",
            description=facts.EOG.get(name),
            reference="bipolar" if name in facts.BIPOLAR else "POz",
            high_cutoff=200,
        )
        for name in facts.CHANNELS
    }
    reference = bf.ChannelEdit(
        type="EEG", description="The reference, so all zeros", reference="POz", high_cutoff=200
    )
    return {**edits, "POz": reference}
