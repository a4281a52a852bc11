"""Electrode positions, from a standard montage or a table."""

from __future__ import annotations

from pathlib import Path

from bidsforge.findings import BidsforgeError, suggest
from bidsforge.model import Electrodes
from bidsforge.tables.table import read_table


def standard_montage(name: str) -> Electrodes:
    """One of MNE's template montages, in head coordinates."""
    import mne

    known = mne.channels.get_builtin_montages()
    try:
        with mne.use_log_level("error"):
            montage = mne.channels.make_standard_montage(name)
    except ValueError:
        raise BidsforgeError(
            "study.invalid", f"'{name}' is not a standard montage.", suggest(name, known)
        ) from None
    montage.apply_trans(mne.channels.compute_native_head_t(montage, verbose="error"))
    positions = {
        label: (round(float(x), 6), round(float(y), 6), round(float(z), 6))
        for label, (x, y, z) in montage.get_positions()["ch_pos"].items()
    }
    description = f"Template positions ({name}), not measured."
    return Electrodes(positions, "CapTrak", "m", description, is_template=True)


def read_electrodes(
    path: Path, system: str, units: str, description: str | None = None
) -> Electrodes:
    """Positions from a table with the columns name, x, y and z."""
    table = read_table(path, expect=("x", "y", "z"))
    name = table.require("name", "label", "labels", "electrode", "channel")
    x, y, z = (table.numbers(table.require(axis)) for axis in "xyz")
    positions: dict[str, tuple[float, float, float] | None] = {}
    for row, line, a, b, c in zip(table.rows, table.lines, x, y, z, strict=True):
        label = row[name] or ""
        if not label or label in positions:
            raise BidsforgeError(
                "table.invalid",
                f"The electrode name '{label}' is empty or repeated.",
                "Give each row a name of its own.",
                path,
                row=line,
            )
        positions[label] = None if a is None or b is None or c is None else (a, b, c)
    return Electrodes(positions, system, units, description)
