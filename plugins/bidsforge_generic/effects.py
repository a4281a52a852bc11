"""Every setting has an effect, or is reported."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from difflib import get_close_matches
from functools import cache
from typing import Any

import bidsforge as bf
from bidsforge_generic.labels import Labels
from bidsforge_generic.options import repeatable_keys
from bidsforge_generic.patterns import ENTITIES
from bidsforge_generic.recordings.found import formats_of
from bidsforge_generic.settings import Keys, Layer, Settings

_OF_SIGNALS = (
    *("montage", "triggers", "sampling_frequency"),
    *("channel_names", "keep_channels", "swap_channels"),
)
_WHY = {
    **dict.fromkeys(ENTITIES, "the pattern, or an entry, gives every file its own"),
    **dict.fromkeys(_OF_SIGNALS, "it is set otherwise for every EEG, iEEG or MEG file, if any"),
    "parts": "no pattern with {part} takes a file",
    "streams": "it reaches no XDF file",
}


class Effects:
    """Told of each recording's settings, it knows those that reached none."""

    def __init__(self, request: bf.Request, labels: Labels) -> None:
        self.request, self.labels = request, labels
        self._layers: dict[Keys, Layer] = {}
        self._effective: set[Keys] = set()

    def note_file(self, entry: Settings, pieces: bf.Json) -> None:
        self._layers |= {layer.keys: layer for layer in entry.layers}
        self._effective.update(entry.keys_of(key) for key in ENTITIES if key not in pieces)
        self._effective.update([("parts",)] if "part" in pieces else [])

    def note_images(self) -> None:
        """They take the top level's labels."""
        self._effective.update((key,) for key in ENTITIES)

    def note(self, settings: Settings, content: Callable[[], bf.Content | None]) -> None:
        for place, layer in enumerate(settings.layers):
            self._layers[layer.keys] = layer
            for key, value in layer.values.items():
                if key in (*ENTITIES, "parts") or (*layer.keys, key) in self._effective:
                    continue
                later = [
                    own.values[key] for own in settings.layers[place + 1 :] if key in own.values
                ]
                survives = not later or _survives(value, settings.values.get(key))
                if survives and (value is None or _applies(key, content)):
                    self._effective.add((*layer.keys, key))

    def note_reader(self, settings: Settings, taken: bf.Json) -> None:
        """A key that no format knows is a slip, and the file might be misread without it."""
        known = [key for found in formats_of(self.request) for key in found.settings]
        last: dict[str, Keys] = {}
        for layer in settings.layers:
            for key in layer.values.get("reader") or ():
                last[key] = (*layer.keys, "reader", key)
                if key not in known:
                    message = f"No format has the setting 'reader.{key}'."
                    with self.request.blaming(*last[key]):
                        raise bf.BidsforgeError("study.invalid", message, bf.suggest(key, known))
        self._effective.update(keys for key, keys in last.items() if key in taken)

    def _idle_reader_settings(self, layer: Layer) -> Iterator[bf.Finding]:
        for key, value in (layer.values.get("reader") or {}).items():
            if value is not None and (keys := (*layer.keys, "reader", key)) not in self._effective:
                owners = [found.name for found in formats_of(self.request) if key in found.settings]
                kind = " or ".join(owners) or "such"
                message = f"'reader.{key}' has no effect here, as it reaches no {kind} file."
                yield self.request.no_effect(keys, message, "Remove or move it.")

    def findings(self) -> Iterator[bf.Finding]:
        # Images and logs take the top level's labels too.
        has_others = self.request.options.keys() & {"images", "behaviour"}
        for layer in self._layers.values():
            spared = ENTITIES if has_others and not layer.keys else ()
            yield from self._idle_reader_settings(layer)
            for key in (
                key for key in layer.values if key in repeatable_keys() and key != "reader"
            ):
                is_parted = key == "parts" and ("parts",) in self._effective
                if not (is_parted or (*layer.keys, key) in self._effective or key in spared):
                    why = _WHY.get(key, "an entry or exception replaces it for every recording")
                    message = f"'{key}' has no effect here, as {why}."
                    yield self.request.no_effect((*layer.keys, key), message, "Remove or move it.")

    def idle_exceptions(self) -> Iterator[bf.Finding]:
        for number, stated in enumerate(self.request.options.get("exceptions", ())):
            keys = ("exceptions", number)
            chosen = {key: stated[key] for key in ENTITIES if key in stated}
            if strangers := list(self._strangers(chosen, "This exception")):
                yield from (self.request.no_effect(keys, *said) for said in strangers)
            elif keys not in self._layers:
                labels = " and ".join(f"{key} {value}" for key, value in chosen.items())
                message = f"No recording has {labels}, so this exception changes nothing."
                yield self.request.no_effect(keys, message, "Check the labels with --dry-run.")
            elif chosen == stated:
                message = "This exception selects recordings, and has no setting for them."
                yield self.request.no_effect(keys, message, "Indent its settings under it.")

    def idle_subjects(self) -> Iterator[bf.Finding]:
        """Other settings that name people."""
        options = self.request.options
        groups = options.get("groups")
        named = {("alignment", "subjects"): list(options.get("alignment", {}).get("subjects", ()))}
        named |= {("groups", k): v for k, v in groups.items()} if isinstance(groups, dict) else {}
        for keys, subjects in named.items():
            for said in self._strangers({"subject": subjects}, f"'{'.'.join(keys)}'"):
                yield self.request.no_effect(keys, *said)

    def _strangers(self, chosen: bf.Json, what: str) -> Iterator[tuple[str, str]]:
        for entity, stated in chosen.items():
            known = sorted(self.labels.known[entity])
            for text in map(str, stated if isinstance(stated, list) else [stated]):
                if not any(self.labels.means(entity, text, label) for label in known):
                    message = f"{what} names the {entity} {text}, which no recording has."
                    yield message, bf.suggest(text, known)


def _survives(stated: Any, merged: Any) -> bool:
    if isinstance(stated, dict) and isinstance(merged, dict):
        return any(key in merged and _survives(v, merged[key]) for key, v in stated.items())
    # A short form lives on in the mapping that it was merged into.
    return bool(stated == merged) or (isinstance(merged, dict) and bool(merged))


def _applies(key: str, content: Callable[[], bf.Content | None]) -> bool:
    """What cannot be opened is reported for that, and may well have been what a key is for."""
    if key not in (*_OF_SIGNALS, "streams") or (opened := content()) is None:
        return True
    return isinstance(opened, (bf.XdfSignal, bf.XdfPhysio) if key == "streams" else bf.Signal)


def unknown_sidecar_keys(request: bf.Request) -> Iterator[bf.Finding]:
    """BIDS allows keys of one's own, so a slip would be written, and the real key left n/a."""
    for keys, sidecar in _sidecars(request.options, ()):
        for key in (key for key in sidecar if key not in _bids_keys().values()):
            near = get_close_matches(bf.column_key(key), _bids_keys(), n=1, cutoff=0.75)
            line = request.lines.get((*keys, key))
            yield bf.Finding(
                "sidecar.unknown-key",
                "warning" if near else "info",
                f"'{key}' is not a key of BIDS. It is written as it stands.",
                f"Did you mean '{_bids_keys()[near[0]]}'?"
                if near
                else "Fine for a key of your own.",
                str(request.study_file) if line else "",
                line,
            )


def _sidecars(values: bf.Json, keys: Keys) -> Iterator[tuple[Keys, bf.Json]]:
    if values.get("sidecar"):
        yield (*keys, "sidecar"), values["sidecar"]
    for key in ("recordings", "exceptions", "series", "behaviour"):
        for number, entry in enumerate(values.get(key) or ()):
            yield from _sidecars(entry, (*keys, key, number)) if isinstance(entry, dict) else ()


@cache
def _bids_keys() -> dict[str, str]:
    """Every metadata key of the BIDS schema, by its spelling without case."""
    from bidsschematools.data import load

    fields = json.loads(load.readable("schema.json").read_bytes())["objects"]["metadata"]
    return {bf.column_key(field["name"]): field["name"] for field in fields.values()}
