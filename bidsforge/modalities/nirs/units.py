"""Units as SNIRF spells them. One that is not recognised stays as it is."""

from __future__ import annotations

import re

_PREFIXES = {"centi": "c", "milli": "m", "micro": "u", "nano": "n", "µ": "u", "μ": "u"}
_ARBITRARY = re.compile(r"(?i)a\.? ?u\.?|arb(itrary|\.)?( units?)?|unitless|none|n/a|unknown|1|")
#: The values of ``dataUnit`` that MNE knows; it refuses a file with any other.
PORTABLE = re.compile(r"[munpf]?(V|M|mol/([Ll]|d?m\^3))")


def time_unit(stated: object) -> str:
    return _respelt(str(stated or "unknown").lower(), {r"sec(ond)?s?": "s"})


def length_unit(stated: object) -> str:
    return _respelt(str(stated or "unknown").lower(), {r"met(er|re)s?": "m"})


def data_unit(stated: str | None) -> str:
    """Empty for values without a scale, which SNIRF marks by stating no unit."""
    if _ARBITRARY.fullmatch(stated or ""):
        return ""
    names = {"(?i:molar)": "M", "(?i:volts?)": "V", "(?i:mol/l(it(er|re))?)": "mol/L"}
    return _respelt(stated or "", names) if not PORTABLE.fullmatch(stated or "") else str(stated)


def _respelt(unit: str, names: dict[str, str]) -> str:
    short = re.sub(f"^(?:{'|'.join(_PREFIXES)})", lambda match: _PREFIXES[match[0]], unit)
    for pattern, symbol in names.items():
        short = re.sub(f"^([cmunpf]??){pattern}$", rf"\g<1>{symbol}", short)
    return short
