"""Transcoding any signal to BrainVision, block by block."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bidsforge.findings import BidsforgeError, Finding, listing
from bidsforge.modalities.ephys.brainvision_text import (
    NEW_SEGMENT,
    Marker,
    header_text,
    marker_text,
)
from bidsforge.modalities.ephys.output_channels import Layout
from bidsforge.modalities.ephys.recorded_events import channels_of, is_seam
from bidsforge.modalities.events_file import sample_at
from bidsforge.modalities.staging import Stage
from bidsforge.model import Channel, Event, Events, Recording
from bidsforge.privacy.policy import Privacy

if TYPE_CHECKING:
    from bidsforge.modalities.ephys.signal import Block, Signal

# Transposing this many bytes at a time stays in the processor's cache.
_TILE_BYTES = 2**17


def transcode(
    signal: Signal, recorded: Events, recording: Recording, layout: Layout, stage: Stage
) -> None:
    """Of the ``recorded`` events, seams that a trigger channel marks join the file's markers."""
    header, name = signal.header, recording.name
    encoder = _Encoder(layout.channels, np.dtype(header.dtype))
    written = 0
    with stage.open(name.replace(extension=".eeg")) as output:
        for block in signal.blocks(layout.picks):
            output.write(encoder.multiplex(block))
            written += block.shape[1]
    if written != header.n_samples:
        raise BidsforgeError(
            "format.truncated",
            f"The source announced {header.n_samples} samples and delivered {written}.",
            "Check that it is whole, and is not being written to.",
        )
    stage.findings.extend(encoder.findings())
    common = {
        "DataFormat": "BINARY",
        "DataOrientation": "MULTIPLEXED",
        "SamplingInterval": repr(1e6 / header.sfreq),
    }
    binary = {"BinaryFormat": "INT_16" if encoder.dtype == np.int16 else "IEEE_FLOAT_32"}
    channels = [
        replace(
            channel,
            scale=abs(float(channel.scale)),
            unit=channel.unit and stage.privacy.label(channel.unit).replace(",", " "),
            reference=stage.privacy.label(channel.reference or ""),
        )
        for channel in layout.channels
    ]
    text = header_text(name, {"Common Infos": common, "Binary Infos": binary}, channels)
    stage.write_bytes(name, text.encode())
    markers = marker_text(name, _markers(signal, recorded, layout, stage.privacy), stage.privacy)
    stage.write_bytes(name.replace(extension=".vmrk"), markers.encode())
    stage.list_scan(name, signal.start, signal.zone)


def _markers(
    signal: Signal, recorded: Events, layout: Layout, privacy: Privacy
) -> Iterator[Marker]:
    header = signal.header
    seams = [event for event in recorded if is_seam(event, header)]
    others = [event for event in signal.markers() if not is_seam(event, header)]
    numbers = {pick: number for number, pick in enumerate(layout.picks, 1)}
    yield Marker(NEW_SEGMENT, "", 1, date=signal.start)
    for event in Events([*seams, *others]).in_order():
        if event.onset is None or event.onset < 0:
            continue
        position = sample_at(event.onset, header.sfreq) + 1
        size = round(max(1, (event.duration or 0) * header.sfreq))
        is_cut = is_seam(event, header)
        kind, text = (NEW_SEGMENT, "") if is_cut else _kind_and_text(event, signal, privacy)
        # A marker names one channel, or with 0 all of them.
        tied = [numbers[n] for n in channels_of(event, header) if n in numbers]
        yield from (Marker(kind, text, position, size, number) for number in tied or [0])


def _kind_and_text(event: Event, signal: Signal, privacy: Privacy) -> tuple[str, str]:
    # Cleaned whole, since the slash may be that of a date.
    kind, slash, text = privacy.text(event.trial_type or "").partition("/")
    if slash or signal.has_marker_types:
        return kind, text
    return "Stimulus" if isinstance(event.value, int) else "Comment", kind


def _transposed(
    values: Block, dtype: np.dtype[np.generic], change: Callable[[Block], Block] = np.copy
) -> Block:
    """Through tiles of odd width: rows a power of two apart evict each other from the cache.

    ``change`` makes a new tile of each, while it is in the cache.
    """
    result = np.empty(values.shape[::-1], dtype)
    step = max(16, _TILE_BYTES // (values.itemsize * len(values))) | 1
    for start in range(0, len(result), step):
        result[start : start + step] = change(values[:, start : start + step]).T
    return result


class _Encoder:
    """BrainVision has a positive resolution and no offset, so both go into the numbers."""

    def __init__(self, channels: Sequence[Channel], stored: np.dtype[np.generic]) -> None:
        self.channels = channels
        self.sign = np.sign([channel.scale for channel in channels])
        shift = np.array([channel.offset / channel.scale for channel in channels])
        whole = np.abs(shift - np.rint(shift)) < 1e-6
        self.shift = np.where(whole, np.rint(shift), shift)
        self.integers = stored.kind in "iu"
        widest = np.iinfo(stored.name) if self.integers else None
        full = (widest.min, widest.max) if widest else (-np.inf, np.inf)
        limits = np.array([channel.limits or full for channel in channels], dtype=np.float64)
        ends = (limits + self.shift[:, None]) * self.sign[:, None]
        fits = self.integers and whole.all() and ends.min() >= -(2**15) and ends.max() < 2**15
        self.dtype = np.dtype("<i2" if fits else "<f4")
        self.is_inverted = not (self.sign > 0).all()
        self.unchanged = not (self.shift.any() or self.is_inverted)
        # float32 holds 24 bits: beyond this, rounding could pass a quarter of a source step.
        self.at_risk = (np.abs(ends).max(axis=1) > 2**23) & (stored != np.float32)
        self.loss = np.zeros(len(channels))

    def multiplex(self, block: Block) -> Block:
        if self.dtype == np.int16 and not (self.unchanged and block.dtype == np.int16):
            self._check_range(block)
        if not self.at_risk.any():
            return _transposed(block, self.dtype, np.copy if self.unchanged else self._shifted)
        exact = self._shifted(block, np.float64)
        result = _transposed(block if self.unchanged else exact, self.dtype)
        if len(result):
            error = np.fmax.reduce(np.abs(result.T - exact), axis=1)
            self.loss = np.fmax(self.loss, error if self.integers else self._relative(error, exact))
        return result

    def _shifted(self, block: Block, dtype: type[np.generic] = np.float32) -> Block:
        values: Block = np.add(block, self.shift.astype(dtype)[:, None], dtype=dtype)
        if self.is_inverted:
            values *= self.sign.astype(dtype)[:, None]
        return values

    @staticmethod
    def _relative(error: Block, exact: Block) -> Block:
        """For a source with no step, a step is taken as 1/1000 of the signal's range."""
        spread = np.fmax.reduce(exact, axis=1) - np.fmin.reduce(exact, axis=1)
        return np.divide(error * 1000, spread, out=np.zeros_like(error), where=spread > 0)  # type: ignore[no-any-return]

    def _check_range(self, block: Block) -> None:
        ends = (np.stack([block.min(axis=1), block.max(axis=1)]) + self.shift) * self.sign
        if ends.min() < -(2**15) or ends.max() >= 2**15:
            raise BidsforgeError(
                "signal.out-of-range",
                "Samples lie outside the digital range that the header states.",
                "Keep the native format, or correct the header.",
            )

    def findings(self) -> Iterator[Finding]:
        lossy = [c.name for c, loss in zip(self.channels, self.loss, strict=True) if loss > 0.5]
        if lossy:
            yield Finding.warning(
                "signal.precision",
                f"float32 rounds {listing(lossy)} by up to {self.loss.max():.3g} source steps, "
                "because their offset is large against their range.",
                "Keep the native format if that matters.",
            )
