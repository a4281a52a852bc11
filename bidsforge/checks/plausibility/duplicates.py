"""One recording under two names."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence

from bidsforge.checks.context import SMALLEST_DATA, every_recording, parts_of
from bidsforge.checks.imaging import whole_images
from bidsforge.checks.signal_quality import quality_or_none
from bidsforge.engine.dataset import DataFile, Dataset
from bidsforge.findings import Finding
from bidsforge.modalities.images.stored import StoredImage
from bidsforge.modalities.staging import file_checksum

_GLIMPSE = 4096
_FIX = "Check the step that copied or renamed them; the right recording may be missing."


def check_duplicates(dataset: Dataset) -> Iterator[Finding]:
    data = dict(_data_files(dataset))
    first: dict[Hashable, str] = {}
    alike = _equal_bytes(dataset, [path for _, path in data.values()])
    for name, (file, path) in data.items():
        pointer = dataset.pointer(path)
        # Equal samples give it away even where the headers differ.
        measured = quality_or_none(dataset, file) if dataset.is_of_a_recording(file) else None
        marks = (pointer and pointer.key, alike.get(path), measured and measured.fingerprint)
        owners = [first.setdefault(mark, name) for mark in marks if mark]
        if original := next((owner for owner in owners if owner != name), None):
            message = f"It holds the same data as {original}."
            yield Finding.warning("plausibility.duplicate", message, _FIX, name)


def _data_files(dataset: Dataset) -> Iterator[tuple[str, tuple[DataFile, str]]]:
    """Each recording with its largest file. An empty room rightly serves several people."""
    whole = whole_images(dataset)
    others = (
        file
        for file in dataset.files
        if file.name.subject and file.name.extension != ".json" and not dataset.is_ignored(file)
        if file.name.suffix == file.name.datatype in ("nirs", "emg")
        or file.relative in whole
        or (StoredImage.is_one(file.path) and dataset.is_pointer(file))
    )
    recordings = (
        file
        for file in every_recording(dataset)
        if file.name.task != "noise" or file.name.subject == "emptyroom"
    )
    for file in (*recordings, *others):
        parts = parts_of(dataset, file) if dataset.is_of_a_recording(file) else [file]
        sizes = {path: dataset.size(path) for part in parts for path in dataset.inside(part)}
        # Headers and markers are alike in everybody, so the samples' file must be known.
        if None in sizes.values() and len(sizes) > 1:
            continue
        largest = max(sizes, key=lambda path: sizes[path] or 0)
        is_placeholder = 0 in (sizes[largest], *map(dataset.size, parts))
        if not is_placeholder and (sizes[largest] or SMALLEST_DATA) >= SMALLEST_DATA:
            yield file.relative, (file, largest)


def _equal_bytes(dataset: Dataset, paths: Sequence[str]) -> Mapping[str, str]:
    """Checksums of only those files that have the size, and the middle, of another."""
    sizes = {path: dataset.size(path) or 0 for path in paths if dataset.is_fetched(path)}
    counts, groups = Counter(sizes.values()), defaultdict(list)
    for path, size in sizes.items():
        if counts[size] > 1:
            with (dataset.root / path).open("rb") as file:
                file.seek(size // 2)
                groups[size, hash(file.read(_GLIMPSE))].append(path)
    suspects = (path for group in groups.values() if len(group) > 1 for path in group)
    return {path: file_checksum(dataset.root / path) for path in suspects}
