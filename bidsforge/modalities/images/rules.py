"""A study's own rules for naming series."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from bidsforge.findings import Finding, suggest
from bidsforge.modalities.images.kinds.suffixes import NAMING
from bidsforge.modalities.images.scan import Retimable, Scan
from bidsforge.model import Json

ENTITIES = frozenset().union(*(naming.entities for naming in NAMING.values()))


@dataclass(frozen=True, eq=False)
class SeriesRule:
    """``match`` holds a pattern by header field, with ``*`` and ``?``; all must fit."""

    match: Json = field(default_factory=dict)
    suffix: str | None = None
    skip: bool = False
    entities: Json = field(default_factory=dict)
    sidecar: Json = field(default_factory=dict)
    aslcontext: Sequence[str] = ()

    @classmethod
    def of(cls, entry: Json) -> SeriesRule:
        """From an entry of the study file's ``series``."""
        entities = {key: str(entry[key]) for key in entry if key in ENTITIES}
        skip, sidecar = entry.get("skip", False), entry.get("sidecar", {})
        if isinstance(entry.get("mt"), bool):  # YAML reads on and off so.
            entities["mt"] = "on" if entry["mt"] else "off"
        context = entry.get("aslcontext", ())
        return cls(entry["match"], entry.get("suffix"), skip, entities, sidecar, context)

    @property
    def names(self) -> bool:
        return bool(self.suffix or self.entities)

    @property
    def settings(self) -> Json:
        """What it sets, as the study file has it."""
        stated = {"suffix": self.suffix, "aslcontext": self.aslcontext, "sidecar": self.sidecar}
        return {key: value for key, value in {**self.entities, **stated}.items() if value}

    def timed(self, scan: Scan) -> Scan:
        """With the stated repetition time, which the image's header then gets too."""
        stated = {**scan.sidecar, **self.sidecar}.get("RepetitionTime")
        if isinstance(stated, int | float) and stated > 0 and isinstance(scan.source, Retimable):
            return replace(scan, source=scan.source.retimed(stated), repetition_time=stated)
        return scan

    def fits(self, scan: Scan) -> bool:
        return all(_fits(_value(scan, key), wanted) for key, wanted in self.match.items())


NO_RULE = SeriesRule()


def rule_for(scan: Scan, rules: Sequence[SeriesRule]) -> SeriesRule:
    """The first rule that fits ``scan``, or else one that says nothing."""
    return next((rule for rule in rules if rule.fits(scan)), NO_RULE)


def _value(scan: Scan, key: str) -> str:
    if key == "Volumes":
        return str(scan.volumes)
    tag = re.fullmatch(r"\(?([0-9A-F]{4}), ?([0-9A-F]{4})\)?", key.upper())
    return scan.fields.get(f"({tag[1]},{tag[2]})" if tag else key, "")


def _fits(value: str, wanted: object) -> bool:
    """A field of several values fits as a whole, or by any one of them."""
    if isinstance(wanted, list):
        return any(_fits(value, choice) for choice in wanted)
    if isinstance(wanted, int | float):
        pattern = rf"0*{wanted:.12g}{'0*' if wanted % 1 else r'(?:[.]0*)?'}"
    else:
        pattern = re.escape(str(wanted)).replace(r"\*", ".*").replace(r"\?", ".")
    candidates = (value, *value.split("\\"))
    return any(re.fullmatch(pattern, text, re.IGNORECASE | re.DOTALL) for text in candidates)


def ready_rule(scan: Scan, settings: str, by_number: bool = False) -> str:
    """A line for the study file that matches ``scan``; ``by_number``, none of its name besides."""
    fields = {"SeriesNumber": scan.number} if by_number and scan.number else scan.fields
    return rule_text(fields, settings)


def rule_text(fields: Json, settings: str) -> str:
    keys = ("FileName", "SeriesDescription", "ProtocolName", "SeriesNumber", "SeriesInstanceUID")
    key = next((key for key in keys if key in fields), "SeriesNumber")
    value = json.dumps(fields.get(key, "*"), ensure_ascii=False)
    return f"series: [{{match: {{{key}: {value}}}, {settings}}}]"


def unused_rules(rules: Sequence[SeriesRule], scans: Sequence[Scan]) -> Iterator[Finding]:
    """A warning for each rule that no scan takes."""
    used = {rule_for(scan, rules) for scan in scans}
    known = {"Volumes", *(key for scan in scans for key in scan.fields)}
    for number, rule in enumerate(rules, 1):
        if rule in used:
            continue
        unknown = [key for key in rule.match if key.isalpha() and key not in known]
        fix = "Check its spelling, and that no earlier rule takes the same series."
        if unknown:
            keywords = sorted(filter(str.isalpha, known))
            fix = f"No header has the field {unknown[0]}. {suggest(unknown[0], keywords)}"
        yield Finding.warning("image.unused-rule", f"Rule {number} of 'series' fits nothing.", fix)
