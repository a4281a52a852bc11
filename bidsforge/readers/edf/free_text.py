"""A signal's prefilter and transducer fields, in which exporters write as they like."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache

from bidsforge.privacy.days import stated_dates

_KINDS = {
    "low": r"hpf?|high[ _-]?pass|lff?|low[ _-]?(?:cut(?:[ -]?off)?|freq\w*)|tc|time ?const\w*",
    "high": r"lpf?|low[ _-]?pass|hff?|high[ _-]?(?:cut(?:[ -]?off)?|freq\w*)",
    "notch": r"notch|nf?|mains",
    "band": r"bpf?|band[ _-]?(?:pass|width)?|bw",
}
_NAME = "|".join(f"(?P<{kind}>{pattern})" for kind, pattern in _KINDS.items())
# In 1,000 the comma may mark thousands, so that is left unread.
_NUMBER = r"(?![1-9]\d{0,2},\d{3}(?!\d))(?:\d{1,6}(?:[.,]\d+)?|\.\d+)(?:e[-+]?\d\d?)?"
_VALUE = rf"(?:dc|off|none|nan|{_NUMBER})"
_UNIT = r"[km]?hz|m?s(?:ec)?"
_FILTER = re.compile(
    rf"(?:(?<![^\W\d])|(?<=hz))(?:(?:{_NAME})(?: ?filter)? ?[:=]? *|(?<![\w:=.,-])(?<!: ))"
    rf"(?P<first>{_VALUE}) ?(?P<first_unit>{_UNIT})?"
    rf"(?: ?(?:-|–|to|\.\.) ?(?P<second>{_VALUE}) ?(?P<second_unit>{_UNIT})?)?"
    # A slope or an order is no frequency, and in 1 000 the space may mark thousands.
    r"(?![.,]?\d| ?[/-] ?\d| ?(?:db|poles?|order)|(?<=\d) \d{3}(?!\d))(?:(?![^\W\d])|(?=[hl]p|n:))",
    re.IGNORECASE,
)
# Free text is published only if it is made of these words and of numbers that are no ids.
_TECHNICAL = re.compile(
    rf"{'|'.join(_KINDS.values())}|{_UNIT}|dc|ac|off|on|no|none|nan|to|and|at|in|of|x|e|filter\w*"
    r"|high|low|pass|cut|cutoff|stop|bs|br|rad|hzhp|hzlp|order|st|nd|rd|th|poles?|db|oct(ave)?|butterworth"
    r"|bessel|chebyshev|fir|iir|sinc|analog(ue)?|digital|hardware|software|rectif\w+|anti|alias\w*"
    r"|ag|agcl|agagcl|cl|active|passive|electrodes?|pin|flat|type|cup|gold|tin|platinum|needle"
    r"|depth|grid|strip|surface|dry|sintered|triggers|status|oral|nasal|rectal|thermistors?"
    r"|thermocouple|marker|button|belt|effort|pressure|cannula|pulse|(pulse)?ox[iy]meter|sensor"
    r"|piezo|microphone|accelerometer|generated|\d{1,5}",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Prefilter:
    """Frequencies in Hz. ``publishable`` is the field without what could identify someone.

    Where it is not ``whole``, the field has numbers that the frequencies do not account for.
    """

    low_cutoff: float | None
    high_cutoff: float | None
    notch: float | None
    publishable: str
    is_whole: bool


@lru_cache(maxsize=1024)
def is_technical(text: str) -> bool:
    words = re.findall(r"[^\W\d_]+|\d+", text)
    is_date = any(stated_dates(text))
    return all(map(_TECHNICAL.fullmatch, words)) and not is_date


@lru_cache(maxsize=256)
def read_prefilter(text: str) -> Prefilter:
    """Of filters in series, the narrowest counts."""
    found: dict[str, set[float]] = defaultdict(set)
    understood = []
    for match in _FILTER.finditer(text):
        if (frequencies := _frequencies(match)) is not None:
            understood.append(match[0].strip())
            for kind, hertz in frequencies.items():
                found[kind].update([hertz] if hertz else [])
    rest = text
    for part in understood:
        rest = rest.replace(part, " ", 1)
    low, high = max(found["low"], default=None), min(found["high"], default=None)
    # Some exporters swap HP and LP, or write 1 for a notch that is on.
    is_swapped = bool(low and high and low >= high)
    is_notch_clear = len(found["notch"]) < 2 and 1 not in found["notch"]
    return Prefilter(
        None if is_swapped else low,
        None if is_swapped else high,
        min(found["notch"], default=None) if is_notch_clear else None,
        text if is_technical(text) else " ".join(understood),
        is_whole=not re.search(r"\d", rest) and is_notch_clear and not is_swapped,
    )


def _frequencies(match: re.Match[str]) -> dict[str, float | None] | None:
    """None for a match that says nothing certain, such as a bare number or a notch's band."""
    kind = next((kind for kind in _KINDS if match[kind]), None)
    unit = match["first_unit"] or match["second_unit"]
    if match["second"]:
        is_band = kind == "band" or (kind is None and unit)
        # In 0.1-5 kHz the first number may be in Hz or in kHz.
        if not is_band or (not match["first_unit"] and (unit or "hz").lower() != "hz"):
            return None
        high = _hertz(match["second"], match["second_unit"])
        return {"low": _hertz(match["first"], unit), "high": high}
    if kind in (None, "band"):
        return None
    is_time_constant = match[kind].lower().startswith("t")
    return {kind: _hertz(match["first"], unit or ("s" if is_time_constant else None))}


def _hertz(value: str, unit: str | None) -> float | None:
    number = 0.0 if value.isalpha() else float(value.replace(",", "."))
    unit = (unit or "hz").lower()
    if not number or unit.endswith("hz"):
        return number * {"k": 1e3, "m": 1e-3}.get(unit[0], 1) or None
    return 1 / (2 * math.pi * number * (1e-3 if unit[0] == "m" else 1))
