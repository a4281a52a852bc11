"""Samples of a size that no head gives, samples that are not numbers, and undeclared epochs."""

from __future__ import annotations

from collections.abc import Iterator
from math import log10

from bidsforge.checks.context import opened, sidecar_place
from bidsforge.checks.signal_quality import Quality, quality_or_none
from bidsforge.engine.dataset import DataFile, Dataset
from bidsforge.findings import Finding, listing, plural

#: By channel type and unit, the least and the most that a second's standard deviation can be.
#: What is usual lies outside of these once it is multiplied or divided by 1000.
_SPREADS = {
    ("EEG", "µV"): (0.2, 2000),
    **{(kind, "µV"): (0.5, 5000) for kind in ("ECOG", "SEEG", "OTHER")},
    ("DBS", "µV"): (0.1, 5000),
    **{(kind, "fT"): (10, 100_000) for kind in ("MEGMAG", "MEGGRADAXIAL")},
    ("MEGGRADPLANAR", "fT/cm"): (1, 10_000),
}


def check_samples(dataset: Dataset) -> Iterator[Finding]:
    for file in dataset.recordings():
        yield from _undeclared_epochs(dataset, file)
        if measured := quality_or_none(dataset, file):
            yield from _amplitudes(file, measured)
            yield from _not_numbers(file, measured)


def _undeclared_epochs(dataset: Dataset, file: DataFile) -> Iterator[Finding]:
    failure = opened(dataset, file).failure
    is_epoched = failure and failure.rule == "format.epoched"
    if failure and is_epoched and dataset.sidecar(file).get("RecordingType") == "continuous":
        yield Finding.warning(
            "plausibility.epochs",
            f"RecordingType is continuous. {failure.message}",
            "Publish the continuous recording, or write 'epoched' and EpochLength.",
            sidecar_place(dataset, file, "RecordingType"),
        )


def _amplitudes(file: DataFile, measured: Quality) -> Iterator[Finding]:
    for (kind, unit), spread in measured.spreads.items():
        least, most = _SPREADS.get((kind, unit), (0, float("inf")))
        if not least <= spread <= most:
            factor = 1000 ** max(1, round(abs(log10(spread / (least * most) ** 0.5)) / 3))
            yield Finding.warning(
                "plausibility.amplitude",
                f"Its {kind} channels vary by {spread:.3g} {unit}, about {factor:,} times "
                f"{'less' if spread < least else 'more'} than is usual.",
                "Check the unit and the scale in its header, and the units in channels.tsv.",
                file.relative,
            )


def _not_numbers(file: DataFile, measured: Quality) -> Iterator[Finding]:
    if shares := {n: share for n, share in measured.missing.items() if n not in measured.known_bad}:
        yield Finding.warning(
            "plausibility.nan",
            f"{plural(len(shares), 'channel')} with samples that are NaN or infinite, up to "
            f"{100 * max(shares.values()):.3g}% of them: {listing(shares, 4)}.",
            "One such sample spoils a filter. Mark the channels or the stretches as bad.",
            file.relative,
        )
