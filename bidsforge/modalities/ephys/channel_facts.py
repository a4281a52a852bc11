"""What labels and header text say about a channel."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

_BY_PREFIX = {
    **{kind: kind for kind in ("EEG", "ECOG", "SEEG", "DBS", "EOG", "ECG", "EMG", "RESP", "TEMP")},
    **dict.fromkeys(("SAO2", "SPO2", "LIGHT", "EVENT", "ERG", "MCG", "MISC", "BIO"), "MISC"),
    **{"EKG": "ECG", "SOUND": "AUDIO", "REF_EEG": "REF", "STIM": "TRIG", "TRIG": "TRIG"},
}
_BY_NAME = (
    ("TRIG", r"status|d?trig(ger)?s?\d*|sti ?\d+|(stim|marker)s?"),
    ("EOG", r"[a-z]?eog.*"),
    ("ECG", r"e[ck]g.*"),
    ("EMG", r"emg.*"),
    ("GSR", r"(gsr|eda)\d*"),
    ("RESP", r"resp(iration)?\d*"),
    ("TEMP", r"temp\d*"),
    ("PPG", r"(pleth?|ppg)\d*"),
    ("PD", r"photo.?(diode|sensor|cell)?\d*|diode"),
    ("AUDIO", r"(audio|mic)\d*"),
    ("MISC", r"(exg|erg|aux|dc|misc|ana)[ _]?\d+|ergo.*|osat|spo2|sao2|pr|\$.*"),
)
_VOLTS = {"V": 1.0, "mV": 1e-3, "µV": 1e-6, "nV": 1e-9}
_UNIT_SPELLINGS = {"uv": "µV", "μv": "µV", "µv": "µV", "microv": "µV", "mv": "mV", "degc": "oC"}


def clean_unit(text: str) -> str | None:
    """A unit as BIDS spells it, such as ``µV`` for ``uV``; None where there is none."""
    text = text.strip()
    return (
        None if text.lower() in ("", "n/a", "boolean") else _UNIT_SPELLINGS.get(text.lower(), text)
    )


def volts_per(unit: str | None) -> float | None:
    """Volts in one ``unit``; None if it is not a voltage."""
    return _VOLTS.get(unit or "")


@lru_cache(maxsize=4096)
def type_from_label(label: str, unit: str | None) -> str | None:
    """A BIDS channel type, or None for an electrode of the recording's own kind."""
    prefix, _, rest = label.strip().partition(" ")
    stated = _BY_PREFIX.get(prefix.upper()) if rest else None
    if stated and stated != "EEG":
        return stated
    name = rest if stated or prefix.upper() in ("POL", "DIG") else label.strip()
    for kind, pattern in _BY_NAME:
        if re.fullmatch(pattern, name, re.IGNORECASE):
            return kind
    if unit and volts_per(unit) is None:
        return "MISC"
    return stated


def unique_names(names: Sequence[str], limit: int = 999) -> list[str]:
    """Number repeated labels as MNE does (``F1-0``, ``F1-1``), within ``limit`` characters."""
    counts, taken = Counter(names), set(names)
    result = []
    for position, name in enumerate(names):
        new, number = name, 0
        while (counts[name] > 1 or not name) and new in taken:
            ending = f"-{number}" if name else f"ch{position + 1 + number}"
            new, number = name[: limit - len(ending)] + ending, number + 1
        taken.add(new)
        result.append(new)
    return result
