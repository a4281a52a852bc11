"""Images against their sidecars and against other people's, and a slice of each for the report."""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from bidsforge.checks.context import number, table_or_none
from bidsforge.checks.wording.advice import as_written
from bidsforge.engine.dataset import DataFile, Dataset
from bidsforge.findings import BidsforgeError, Finding, as_finding, listing, plural
from bidsforge.hookspecs import hookimpl
from bidsforge.modalities.images.defacing.source import is_ours
from bidsforge.modalities.images.image import not_defaced
from bidsforge.modalities.images.sidecar import is_defaced
from bidsforge.modalities.images.stored import StoredImage
from bidsforge.model import Figure, Json
from bidsforge.text import read_text

_FIX = "Correct whichever is wrong, or convert again."
_PROTOCOL = (
    *("MagneticFieldStrength", "RepetitionTime", "EchoTime", "InversionTime", "FlipAngle"),
    *("PhaseEncodingDirection", "MultibandAccelerationFactor", "ParallelReductionFactorInPlane"),
)
# A value is the protocol's if at least this share of at least so many people have it.
_MAJORITY, _FEWEST_PEOPLE = 2 / 3, 3
# In mm. One slice can hold a profile, so two of an image's sides must be this long.
_SMALLEST_FACE, _COARSEST = 40, 8
_FACELESS_PART = re.compile(
    r"[TL]SPINE|HEART|CHEST|BREAST|ABDOMEN|LIVER|KIDNEY|PELVIS|HIP|LEG|KNEE|FOOT|ARM|HAND|PHANTOM",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Placed:
    """An image in the dataset. ``owner`` is that dataset, or its ``derivatives/ct``."""

    owner: Dataset
    file: DataFile
    place: str
    voxels: StoredImage

    @property
    def sidecar(self) -> Json:
        return self.owner.sidecar(self.file)

    @cached_property
    def is_whole(self) -> bool:
        return self.voxels.is_whole()

    @property
    def series(self) -> str:
        """What the same scan is called in everybody."""
        return self.file.name.replace(subject=None, session=None, run=None).stem


def _read(dataset: Dataset) -> Iterator[Placed | Finding]:
    ct = Dataset(dataset.root / "derivatives" / "ct", registry=dataset.registry)
    for owner, prefix in ((dataset, ""), (ct, "derivatives/ct/")):
        for file in owner.files:
            is_image = StoredImage.is_one(file.path) and file.name.subject
            # CT is hidden from the validator only because BIDS has no name for it.
            if is_image and owner.has_content(file) and (owner is ct or not owner.is_ignored(file)):
                place = prefix + file.relative
                try:
                    yield Placed(owner, file, place, StoredImage.read(file.path))
                except (BidsforgeError, OSError) as error:
                    yield replace(as_finding(error), rule="integrity.unreadable", path=place)


def _opened(dataset: Dataset) -> list[Placed | Finding]:
    return dataset.once("images", lambda: list(_read(dataset)))


def _images(dataset: Dataset) -> list[Placed]:
    return [item for item in _opened(dataset) if isinstance(item, Placed)]


def whole_images(dataset: Dataset) -> set[str]:
    return {image.place for image in _images(dataset) if image.is_whole}


def run_lengths(dataset: Dataset) -> dict[str, float]:
    """The seconds of each image that has several volumes and a RepetitionTime."""
    return {
        image.place: step * image.voxels.volumes
        for image in _images(dataset)
        if image.voxels.volumes > 1 and (step := number(image.sidecar.get("RepetitionTime")))
    }


@hookimpl
def bidsforge_checks(dataset: Dataset) -> Iterator[Finding]:
    yield from (item for item in _opened(dataset) if isinstance(item, Finding))
    for image in _images(dataset):
        for rule, message in _disagreements(image):
            yield Finding.error(rule, message, _FIX, image.place)
        yield from _late_events(image)
        is_declared = dataset.options.get("defaced") or is_defaced(image.sidecar)
        if not is_declared and _may_show_a_face(dataset, image):
            yield not_defaced(image.place)
    for place, differences in _deviations(dataset).items():
        yield Finding.warning(
            "image.protocol",
            f"The protocol differs from most people's: {'; '.join(differences)}.",
            "Check that it is the right series, and allow for the difference in analysis.",
            place,
            participant=next(part for part in place.split("/") if part.startswith("sub-")),
        )


def _may_show_a_face(dataset: Dataset, image: Placed) -> bool:
    name, voxels = image.file.name, image.voxels
    if name.datatype != "anat" or name.suffix.endswith(("mask", "seg")):
        return False
    if _FACELESS_PART.fullmatch(str(image.sidecar.get("BodyPart", ""))):
        return False
    # A conversion has warned of it, and the two must agree.
    if as_written(dataset, image.place):
        return True
    millimetres = {1: 1e3, 3: 1e-3}.get(int(voxels.header["xyzt_units"]) & 7, 1)
    steps = [(abs(size) or 1) * millimetres for size in voxels.voxel_size]
    extents = sorted(n * step for n, step in zip((*voxels.shape, 1, 1), steps, strict=False))
    is_large_and_fine = extents[1] >= _SMALLEST_FACE and min(steps) <= _COARSEST
    return is_large_and_fine and image.is_whole and not _is_blank(voxels)


def _is_blank(voxels: StoredImage) -> bool:
    """Any real image shows in its first block that it is not."""
    step = voxels.header.get_data_dtype().itemsize
    try:
        return all(block[step:] == block[:-step] for block in voxels.blocks())
    except BidsforgeError:
        return False


def _disagreements(image: Placed) -> Iterator[tuple[str, str]]:
    voxels, sidecar, suffix = image.voxels, image.sidecar, image.file.name.suffix
    if not image.is_whole:
        yield "integrity.size", "The file holds fewer voxels than its header says."
    stated, own = number(sidecar.get("RepetitionTime")), voxels.repetition_time
    if suffix == "bold" and stated and own and not math.isclose(stated, own, abs_tol=1e-3):
        message = f"RepetitionTime is {stated:g}, but the header has a volume every {own:g} s."
        yield "integrity.repetition-time", message
    if isinstance(times := sidecar.get("SliceTiming"), list):
        axis = {"i": 0, "j": 1}.get(str(sidecar.get("SliceEncodingDirection"))[0], 2)
        if len(times) != (slices := (*voxels.shape, 1)[axis]):
            message = f"SliceTiming has {plural(len(times), 'value')}, for {slices} slices."
            yield "integrity.slice-timing", message
        elif suffix == "bold" and stated and any((number(t) or 0) > stated for t in times):
            yield "integrity.slice-timing", "SliceTiming runs past RepetitionTime."
    if isinstance(times := sidecar.get("VolumeTiming"), list) and len(times) != voxels.volumes:
        message = f"VolumeTiming has {plural(len(times), 'value')}, for {voxels.volumes} volumes."
        yield "integrity.volumes", message
    for extension, each in ((".bval", 1), (".bvec", 3)):
        table = image.owner.beside(image.file, suffix, extension)
        if table and image.owner.is_fetched(table):
            count = len(read_text(table.path).split())
            if count != each * voxels.volumes:
                message = f"Its {extension} has {count} numbers, for {voxels.volumes} volumes."
                yield "integrity.volumes", message


def _late_events(image: Placed) -> Iterator[Finding]:
    step = number(image.sidecar.get("RepetitionTime"))
    if image.file.name.suffix != "bold" or not step:
        return
    if table := table_or_none(image.owner, image.owner.beside(image.file, "events")):
        duration, onsets = step * image.voxels.volumes, (row.get("onset") for row in table.rows)
        timed = zip(table.lines, map(number, onsets), strict=True)
        if late := [line for line, onset in timed if (onset or 0) > duration]:
            yield Finding.warning(
                "integrity.event-outside",
                f"{plural(len(late), 'event')} after the end of the {duration:g} s run.",
                "Check that onsets are seconds from the first volume, and belong to this run.",
                table.path,
                row=late[0],
                column="onset",
            )


def _protocol(image: Placed) -> dict[str, str]:
    sidecar, voxels = image.sidecar, image.voxels
    stated = {key: sidecar[key] for key in _PROTOCOL if key in sidecar}
    return {
        "matrix": "×".join(map(str, voxels.shape[:3])),
        "voxel size": "×".join(f"{size:.2g}" for size in voxels.voxel_size),
        "volume count": str(voxels.volumes),
        **{k: f"{v:.3g}" if isinstance(v, int | float) else str(v) for k, v in stated.items()},
    }


def _deviations(dataset: Dataset) -> Mapping[str, list[str]]:
    """How each image, or a subject's set of series, differs from what most people have."""
    images = [image for image in _images(dataset) if image.owner is dataset]
    values: dict[tuple[str, str], list[tuple[Placed, str]]] = defaultdict(list)
    for image in images:
        for key, value in _protocol(image).items():
            values[image.series, key].append((image, value))
    found: dict[str, list[str]] = defaultdict(list)
    for (_, key), pairs in values.items():
        votes = Counter(value for _, value in {(i.file.name.subject, v) for i, v in pairs})
        people = len({image.file.name.subject for image, _ in pairs})
        usual, count = Counter(value for _, value in pairs).most_common(1)[0]
        if _is_most(votes[usual], people) and count >= _MAJORITY * len(pairs):
            for image, value in pairs:
                if value != usual:
                    found[image.place].append(f"{key} is {value}, not {usual}")
    return {**found, **dict(_lacking(images))}


def _lacking(images: list[Placed]) -> Iterator[tuple[str, list[str]]]:
    series: dict[str | None, set[str]] = defaultdict(set)
    for image in images:
        series[image.file.name.subject].add(image.series)
    counts = Counter(name for names in series.values() for name in names)
    usual = {name for name, count in counts.items() if _is_most(count, len(series))}
    for subject, names in series.items():
        if absent := sorted(usual - names):
            yield f"sub-{subject}", [f"there is no {listing(absent)}"]


def _is_most(count: int, people: int) -> bool:
    return people >= _FEWEST_PEOPLE and count >= _MAJORITY * people


@hookimpl
def bidsforge_figures(dataset: Dataset) -> Iterator[Figure]:
    deviations = _deviations(dataset)
    for image in _images(dataset):
        protocol = _protocol(image)
        title = f"{protocol['matrix']} voxels of {protocol['voxel size']} mm"
        title += f", {image.voxels.volumes} volumes" * (image.voxels.volumes > 1)
        if differences := deviations.get(image.place):
            title += f". Protocol differs: {'; '.join(differences)}"
        yield Figure(
            title, partial(_draw, image.voxels, bool(differences)), image.place, (2.2, 2.2)
        )
        if is_ours(image.sidecar):
            draw = partial(_draw, image.voxels, False, is_profile=True)
            yield Figure("Defaced profile", draw, image.place, (2.6, 2.2))


def _draw(voxels: StoredImage, is_flagged: bool, figure: Any, *, is_profile: bool = False) -> None:
    axes = figure.add_subplot(xticks=[], yticks=[])
    try:
        plane, aspect = voxels.profile() if is_profile else voxels.axial_slice()
    except Exception:  # The checks report a damaged image; the other figures must still be drawn.
        axes.text(0.5, 0.5, "Cannot be read", ha="center")
        return
    low, high = np.percentile(plane, (1, 99.5))
    axes.imshow(
        plane.T, "gray", origin="lower", aspect=aspect, vmin=low, vmax=max(high, low + 1e-9)
    )
    for place, side in ((0.03, "L"), (0.92, "R")) if voxels.is_oriented and not is_profile else ():
        axes.text(place, 0.5, side, color="gold", transform=axes.transAxes)
    for spine in axes.spines.values() if is_flagged else ():
        spine.set(color="darkorange", linewidth=4)
