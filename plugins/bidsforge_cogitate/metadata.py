"""The release's files on its devices, protocols and tasks.

Their layout is not published. So they are searched for values whose keys say what they are, and
a value is taken only where the file gives no other for the same recording.
"""

from __future__ import annotations

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import bidsforge as bf
from bidsforge_cogitate import files

_NAMES = r"(devices|protocols|tasks)_\w+\.json"
_TASKS = {"exp1": "dur", "restineo": "rest", "rnoise": "noise", "fingerloc": "fingerloc"}
# By BIDS key, its spellings. Serial numbers are not among them: they are withheld everywhere.
_KEYS = {
    "tasks": {"TaskDescription": "(task)?description", "Instructions": "(task)?instructions?"},
    "devices": {
        "Manufacturer": "manufacturer|vendor",
        "ManufacturersModelName": "(manufacturers?)?model(name)?",
        "SoftwareVersions": "softwareversions?",
    },
}
# What the recording device is called, by datatype, and what its accessories are.
_RECORDERS = {
    "meg": r"meg|magnetoencephalo\w+",
    "ieeg": r"amplifier|(ecog|ieeg) (acquisition |recording )?system",
}
_ACCESSORY = re.compile(
    r"eye|track|projector|screen|display|monitor|button|response|audio|diode|computer|coil|cap\b"
    r"|electrode|digiti[sz]|compatible"
)
_KIND_KEYS = r"(device)?(type|kind|category|name|role)|device"
_SITES = {
    **{"A": "birmingham", "B": "peking|beijing", "C": "donders", "D": "yale"},
    **{"E": "harvard|boston|brigham", "F": "nyu|new york", "G": "wisconsin|madison"},
}


@dataclass(frozen=True)
class _Entry:
    """One JSON object's plain values, and the keys and sites that lead to it."""

    values: Mapping[str, str]
    trail: tuple[str, ...]
    sites: frozenset[str]

    def matching(self, keys: str) -> set[str]:
        return {text for key, text in self.values.items() if re.fullmatch(keys, key)}

    def is_recorder(self, datatype: str) -> bool:
        """An object at the top of the file that does not say what it is can only be that."""
        words = " ".join([*self.trail, *self.matching(_KIND_KEYS)]).lower().replace("_", " ")
        is_named = re.search(rf"\b({_RECORDERS[datatype]})\b", words)
        return not words or bool(is_named and not _ACCESSORY.search(words))


def applied(request: bf.Request, items: Iterable[bf.PlanItem]) -> Iterator[bf.PlanItem]:
    """The plan with what these files state, and a finding for each that says what that was."""
    planned = list(items)
    beside = request.source.absolute().parent / "metadata"
    paths = list(bf.find_files(request.source, _NAMES, files.DETECT_DEPTH))
    for path in paths or bf.find_files(beside, _NAMES, 0):
        try:
            entries = list(_entries(json.loads(bf.read_text(path)), (), frozenset()))
        except (ValueError, RecursionError, bf.BidsforgeError):
            message, fix = "This is not JSON, so it fills no sidecar.", "Download it again."
            yield bf.Finding.warning("cogitate.metadata", message, fix, path)
            continue
        taken: dict[str, None] = {}
        planned = [_with_values(item, path, entries, taken) for item in planned]
        message = f"It gives {bf.listing(taken)}." if taken else "It gives no sidecar a value."
        fix = "To keep the whole file, look through it for names, and list it under 'copy'."
        yield bf.Finding.info("cogitate.metadata", message, fix, path)
    yield from planned


def _entries(node: object, trail: tuple[str, ...], sites: frozenset[str]) -> Iterator[_Entry]:
    if isinstance(node, list):
        for part in node:
            yield from _entries(part, trail or ("list",), sites)
    elif isinstance(node, dict):
        values = {
            re.sub(r"[\W_]", "", key.lower()): text
            for key, value in node.items()
            if (text := _text(value))
        }
        places = (text for key, text in values.items() if re.search("site|lab|institut", key))
        sites = _sites_in(places) or sites
        yield _Entry(values, trail, sites)
        for key, part in node.items():
            yield from _entries(part, (*trail, key), _sites_in([key]) or sites)


def _text(value: object) -> str:
    parts = value if isinstance(value, list) else [value]
    return " ".join(map(str, parts)).strip() if all(isinstance(part, str) for part in parts) else ""


def _sites_in(texts: Iterable[str]) -> frozenset[str]:
    return frozenset(
        site
        for text in texts
        for site, names in _SITES.items()
        if re.search(f"{names}|^([cs]|site.?)?{site}$", text, re.IGNORECASE)
    )


def _with_values(
    item: bf.PlanItem, path: Path, entries: list[_Entry], taken: dict[str, None]
) -> bf.PlanItem:
    kind, _, topic = path.stem.lower().partition("_")
    if kind == "protocols" and isinstance(item, bf.DatasetInfo) and not item.derivative:
        texts = (text for entry in entries for text in entry.values.values())
        links = [link for text in texts for link in re.findall(r"https?://\S*[^\s.,;)]", text)]
        taken |= {"ReferencesAndLinks": None} if links else {}
        links = list(dict.fromkeys([*item.description.get("ReferencesAndLinks", ()), *links]))
        return replace(item, description={**item.description, "ReferencesAndLinks": links})
    if not isinstance(item, bf.Recording) or item.name.datatype not in (*_RECORDERS, "func"):
        return item
    site, datatype = files.site_of(item.name.subject or ""), item.name.datatype
    own = [entry for entry in entries if not entry.sites or site in entry.sites]
    if kind == "tasks" and _TASKS.get(topic) == (item.name.task or "").lower():
        values = _agreed(own, _KEYS[kind], outermost=True)
    elif kind == "devices" and datatype in _RECORDERS:  # A scanner's own headers say what it is.
        values = _agreed([e for e in own if e.is_recorder(datatype)], _KEYS[kind], outermost=False)
    else:
        return item
    taken |= dict.fromkeys(values)
    return replace(item, sidecar={**item.sidecar, **values})


def _agreed(entries: list[_Entry], keys: Mapping[str, str], *, outermost: bool) -> dict[str, str]:
    """With ``outermost``, deeper objects describe parts of the whole, and are passed over."""
    depth = min((len(entry.trail) for entry in entries if entry.values), default=0)
    found: dict[str, set[str]] = defaultdict(set)
    for entry in (e for e in entries if not outermost or len(e.trail) == depth):
        for name, spellings in keys.items():
            found[name] |= entry.matching(spellings)
    if not outermost and any(len(texts) > 1 for texts in found.values()):
        return {}
    return {name: texts.pop() for name, texts in found.items() if len(texts) == 1}
