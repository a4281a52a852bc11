"""The dataset in BIDS: the samples as they are, and each other file written from its values."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

from bidsforge.findings import BidsforgeError, Finding, listing
from bidsforge.modalities.ephys.output_channels import Layout
from bidsforge.modalities.staging import Stage
from bidsforge.names import BidsName
from bidsforge.privacy.policy import Privacy
from bidsforge.readers.ctf import marks, positions
from bidsforge.readers.ctf.channels import without_serial
from bidsforge.readers.ctf.res4 import date_texts
from bidsforge.readers.ctf.samples import HEAD_BYTES

if TYPE_CHECKING:
    from bidsforge.readers.ctf.signal import CtfSignal


@dataclass(frozen=True)
class _Inside(BidsName):
    """A file in the folder that the other fields name."""

    file: str = ""

    @cached_property
    def path(self) -> PurePosixPath:
        return super().path / self.file


def rebuild(signal: CtfSignal, name: BidsName, layout: Layout, stage: Stage) -> None:
    def inside(file: str) -> BidsName:
        """Readers find the files by the folder's name."""
        fields = {key: value for key, value in vars(name).items() if key != "path"}
        return _Inside(**fields, file=re.sub(r"^(?=\.)", name.stem, file))

    renames, privacy = _renames(signal, layout), stage.privacy
    start = signal.start if privacy.dated else None
    texts = dict(signal.res4.texts) if privacy.keep else {}
    texts |= date_texts(privacy.date(start)) if start else {}
    res4 = replace(signal.res4, texts=texts, n_trials=min(signal.samples.n_trials, 2**15 - 1))
    stage.write_bytes(inside(".res4"), res4.to_bytes(renames))
    for n, (path, trials) in enumerate(signal.samples.trials.items()):
        size = HEAD_BYTES + trials * signal.samples.trial_bytes
        stage.copy(inside(f".{n}_meg4" if n else ".meg4"), path, size)
    used = {signal.named(".res4"), *signal.samples.trials}
    for source, file, text in _text_files(signal, name.path.name, layout, renames, privacy):
        used.add(source)
        if text:
            stage.write_bytes(inside(file), text.encode())
    left = [p for p in sorted(signal.path.iterdir()) if p not in used and p.name[0] != "."]
    kept = [p for p in left if privacy.keep and p.is_file() and p.stat().st_size]
    for path in kept:
        stage.copy(inside(re.sub(rf"^{re.escape(signal.stem)}(?=\.)", "", path.name)), path)
    if names := [p.name.replace(signal.stem, "*") for p in left if p not in kept]:
        message = f"These may hold names, dates or paths, and are left out: {listing(names, 20)}."
        stage.note(Finding.info("ctf.withheld", message, "Nothing to do."))
    stage.list_scan(name, signal.start)


def _renames(signal: CtfSignal, layout: Layout) -> dict[str, str]:
    pairs = zip(signal.res4.names, layout.names, strict=True)
    renames = {old: new for old, new in pairs if old != new}
    for label in renames.values():
        if not re.fullmatch(r"[!-~]{1,15}", label):
            raise BidsforgeError(
                "channels.name-too-long",
                f"The channel name '{label}' does not fit CTF's readers.",
                "Choose one of at most 15 ASCII characters, without a space.",
            )
    return renames


def _text_files(
    signal: CtfSignal, folder: str, layout: Layout, renames: Mapping[str, str], privacy: Privacy
) -> Iterator[tuple[Path, str, str]]:
    """Each one's source, its name or ending, and its text; none is written empty."""
    path = signal.path
    for file, groups in signal.groups.items():
        yield path / file, file, marks.groups_text(file, groups, folder, privacy) * bool(groups)
    yield (
        path / marks.BAD_SEGMENTS,
        marks.BAD_SEGMENTS,
        marks.bad_segments_text(signal.bad_segments),
    )
    recorded = zip(signal.header.channels, layout.names, strict=True)
    bad = "".join(f"{without_serial(name)}\n" for c, name in recorded if c.status == "bad")
    yield path / "BadChannels", "BadChannels", bad
    yield signal.named(".hc"), ".hc", positions.coils_text(signal.coils)
    for source in signal.point_files:
        text = positions.points_text(source, renames, signal.res4.names)
        yield source, source.suffix.lower(), text
