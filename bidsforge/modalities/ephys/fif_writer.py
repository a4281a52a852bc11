"""Writing MEG as FIF, block by block, with the stored numbers as they are.

MNE writes the measurement info. Its own ``save`` would truncate integers, a step too low.
"""

from __future__ import annotations

import re
import struct
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from bidsforge.findings import BidsforgeError
from bidsforge.modalities.ephys.channel_facts import volts_per
from bidsforge.modalities.ephys.output_channels import Layout
from bidsforge.modalities.ephys.signal import Block, Signal, in_windows
from bidsforge.modalities.staging import BLOCK_BYTES, Stage
from bidsforge.model import Channel
from bidsforge.names import BidsName
from bidsforge.privacy.policy import Privacy

#: The samples of one file. FIF counts bytes in 31 bits, and the info needs room too.
PART_BYTES = 2**31 - 2**27

_HEAD = struct.Struct(">iIii")
_START, _END, _NOP, _ROLE, _NUMBER, _FILE_NAME = 104, 105, 108, 115, 117, 118
_FIRST_SAMPLE, _BUFFER = 208, 300
_MEAS, _RAW, _REF, _SHIELDED_RAW = 100, 102, 118, 119
_INT, _STRING, _ID = 3, 10, 31
_PREVIOUS, _NEXT = 1, 2
_TYPES = {"int16": 16, "int32": 3, "float32": 4, "float64": 5}
# An id holds the computer's address and the time of writing.
_BLANK_ID = struct.pack(">4i", 0, 0, 0, 2**31 - 1)
# All of the info that is written without --keep-identifiers. None of it is about a person.
_TECHNICAL = (
    *("chs", "ch_names", "nchan", "sfreq", "highpass", "lowpass", "line_freq", "bads", "comps"),
    *("projs", "custom_ref_applied", "dig", "dev_head_t", "dev_ctf_t", "ctf_head_t", "maxshield"),
    *("hpi_results", "hpi_meas", "hpi_subsystem", "events", "gantry_angle", "kit_system_id"),
)


def write(signal: Signal, info: Any, name: BidsName, layout: Layout, stage: Stage) -> None:
    """``info`` is MNE's for the channels of ``signal``."""
    header = signal.header
    has_offsets = any(channel.offset for channel in header.channels)
    dtype = np.dtype("float64" if has_offsets else np.promote_types(header.dtype, np.int16))
    dtype = dtype if dtype.name in _TYPES else np.dtype("float64")
    # FIF holds a scale as float32, so doubles are stored in their unit.
    is_scaled = dtype == np.float64
    blocks = (signal.physical_blocks if is_scaled else signal.blocks)(layout.picks)
    start = signal.start if stage.privacy.dated else None
    if start and signal.zone and stage.privacy.keep:
        start = start.replace(tzinfo=signal.zone).astimezone(UTC).replace(tzinfo=None)
    info = _calibrated(info, layout.channels, is_scaled)
    head = info_bytes(info, stage.privacy, start and stage.privacy.date(start))
    frame = dtype.itemsize * len(layout.picks)
    size = max(1, min(round(header.sfreq), BLOCK_BYTES // frame))
    per_part = max(1, PART_BYTES // (size * frame + _HEAD.size))
    firsts = range(0, header.n_samples, size * per_part)
    names = (
        [name.replace(split=f"{n + 1:02}") for n in range(len(firsts))] if firsts[1:] else [name]
    )
    windows, written = in_windows(blocks, size), 0
    kind = _SHIELDED_RAW if info.get("maxshield") else _RAW
    for n, (part, first) in enumerate(zip(names, firsts, strict=True)):
        with stage.open(part) as output:
            output.write(head + _integer(_START, kind) + _integer(_FIRST_SAMPLE, first))
            output.write(_link(_PREVIOUS, names, n - 1))
            for window in islice(windows, per_part):
                output.write(_HEAD.pack(_BUFFER, _TYPES[dtype.name], frame * window.shape[1], 0))
                output.write(_multiplexed(window, dtype))
                written += window.shape[1]
            output.write(_link(_NEXT, names, n + 1) + _integer(_END, kind) + _integer(_END, _MEAS))
            output.write(_HEAD.pack(_NOP, 0, 0, -1))
        stage.list_scan(part, signal.start, signal.zone)
    if written != header.n_samples:
        message = f"The source announced {header.n_samples} samples and delivered {written}."
        raise BidsforgeError("format.truncated", message, "Check that it is whole.")


def _multiplexed(window: Block, dtype: np.dtype[Any]) -> Block:
    return np.ascontiguousarray(window.T, dtype.newbyteorder(">")).view(np.uint8)


def _calibrated(info: Any, channels: Sequence[Channel], is_scaled: bool) -> Any:
    import mne

    info = info.copy()
    for entry, channel in zip(info["chs"], channels, strict=True):
        scale = (1.0 if is_scaled else channel.scale) * (volts_per(channel.unit) or 1.0)
        entry.update(cal=scale, range=1.0)
    for compensation in info["comps"]:  # Otherwise it is stored relative to the old scales.
        compensation["save_calibrated"] = True
    pairs = zip(info["ch_names"], channels, strict=True)
    if renames := {old: channel.name for old, channel in pairs if old != channel.name}:
        mne.rename_channels(info, renames, verbose="error")
    return info


def info_bytes(info: Any, privacy: Privacy, start: datetime | None) -> bytes:
    """A file up to the end of its info, the same whenever and wherever it is made."""
    import mne

    values = dict(info) if privacy.keep else _deidentified(info, privacy)
    values |= {"meas_date": start and start.replace(tzinfo=UTC), "meas_id": None}
    with tempfile.TemporaryDirectory() as folder, mne.use_log_level("error"):
        mne.io.write_info(path := Path(folder, "info.fif"), mne.Info(values))
        tags = list(_tags(path.read_bytes()))
    last = max(n for n, (kind, _, _) in enumerate(tags) if kind == _END)
    return b"".join(
        _tag(kind, type_, data[:4] + _BLANK_ID if type_ == _ID else data)
        for kind, type_, data in tags[:last]
    )


def _deidentified(info: Any, privacy: Privacy) -> dict[str, Any]:
    import mne

    values = dict(mne.create_info(1, 1.0)) | {key: info[key] for key in _TECHNICAL if key in info}
    values["projs"] = [projector.copy() for projector in info["projs"]]
    for projector in values["projs"]:
        projector["desc"] = privacy.text(re.sub(r"^.*\.fif", "file", projector["desc"]))
    values["proc_history"] = [_maxwell_settings(record) for record in info["proc_history"]]
    return values


def _maxwell_settings(record: Mapping[str, Any]) -> dict[str, Any]:
    """The rank of the data follows from them. The crosstalk matrix is left out: it is dated."""
    stated = record.get("max_info", {})
    return {"max_info": {key: stated.get(key, {}) for key in ("sss_info", "sss_cal", "max_st")}}


def _tags(data: bytes) -> Iterator[tuple[int, int, bytes]]:
    position = 0
    while position < len(data):
        kind, type_, size, _ = _HEAD.unpack_from(data, position)
        position += _HEAD.size + size
        yield kind, type_, data[position - size : position]


def _tag(kind: int, type_: int, data: bytes) -> bytes:
    return _HEAD.pack(kind, type_, len(data), 0) + data


def _integer(kind: int, value: int) -> bytes:
    return _tag(kind, _INT, struct.pack(">i", value))


def _link(role: int, names: Sequence[BidsName], n: int) -> bytes:
    if not 0 <= n < len(names):
        return b""
    target = _tag(_FILE_NAME, _STRING, names[n].path.name.encode()) + _integer(_NUMBER, n)
    return _integer(_START, _REF) + _integer(_ROLE, role) + target + _integer(_END, _REF)
