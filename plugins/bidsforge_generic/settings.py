"""The settings that hold for some files: the study's, an entry's, and those of exceptions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import bidsforge as bf
from bidsforge_generic.labels import Labels
from bidsforge_generic.patterns import ENTITIES, label_in

Keys = tuple[Any, ...]
# An entry is about other files, which have codes, positions and logs of their own.
_WHOLE_IN_AN_ENTRY = {
    ("codebook",),
    ("montage",),
    *(("alignment", key) for key in ("times", "other_times", "only")),
}


@dataclass(frozen=True)
class Layer:
    """Settings, and the keys of the study file under which they stand."""

    keys: Keys
    values: bf.Json


class Settings:
    """``values`` are the top level's, under one entry of ``recordings`` and some ``exceptions``."""

    def __init__(
        self, request: bf.Request, position: int | None = None, exceptions: Sequence[int] = ()
    ) -> None:
        self.request, self.position = request, position
        entry = {} if position is None else request.options["recordings"][position]
        self.own: bf.Json = {"pattern": entry} if isinstance(entry, str) else entry
        self.keys: Keys = () if position is None else ("recordings", position)
        self.layers = [Layer((), request.options)]
        self.layers += [Layer(self.keys, self.own)] if self.keys else []
        for number in exceptions:
            stated = request.options["exceptions"][number]
            own = {key: value for key, value in stated.items() if key not in ENTITIES}
            self.layers.append(Layer(("exceptions", number), own))
        self.values: dict[str, Any] = {}
        for layer in self.layers:
            self._add(layer)

    def _add(self, layer: Layer) -> None:
        whole = _WHOLE_IN_AN_ENTRY if "recordings" in layer.keys else set()
        for key, value in layer.values.items():
            if value is None:
                self.values.pop(key, None)
            elif key not in self.values or (key,) in whole or (key, value) == ("alignment", {}):
                self.values[key] = value
            else:
                with self.request.blaming(*self.keys_of(key)):
                    old = self._in_full(key, self.values[key]) if isinstance(value, dict) else None
                new = self._in_full(key, value) if isinstance(value, dict) else value
                self.values[key] = _merged(old, new, (key,), whole)
        if alignment := self.values.get("alignment"):
            self.values["alignment"] = {k: v for k, v in alignment.items() if v is not None}

    def _in_full(self, key: str, value: Any) -> Any:
        """A setting's short form as the mapping that it stands for, so that it can be merged."""
        if key == "codebook":
            book = bf.read_yaml(self.request.path(value)) if isinstance(value, str) else value
            if isinstance(book, dict) and isinstance(book.get("codes"), dict):
                return {**book, "codes": _each_in_full(book["codes"], "trial_type")}
            return book
        if key == "channels":
            return _each_in_full(value, "type")
        field = {"delay": "*", "montage": "file", "bad_channels": "table"}.get(key)
        return {field: value} if field and not isinstance(value, dict) else value

    def keys_of(self, key: str) -> Keys:
        """Where in the study file a setting was last stated."""
        layers = [layer for layer in self.layers if key in layer.values]
        return (*layers[-1].keys, key) if layers else (key,)

    def excepted(self, labels: bf.Json, known: Labels) -> Settings:
        """These settings, under the exceptions that select a recording with ``labels``."""
        numbers = [
            number
            for number, stated in enumerate(self.request.options.get("exceptions", ()))
            if known.select(stated, labels)
        ]
        return Settings(self.request, self.position, numbers) if numbers else self

    def name(self, found: bf.Json) -> bf.BidsName:
        """``found`` holds the pieces of the file's path, which win over all other labels."""
        request = self.request
        labels = {key: str(self.values[key]) for key in ENTITIES if key in self.values}
        for key in ("subject", "session", "task"):
            if (label := getattr(request, key)) and (key not in labels or not self.keys):
                labels[key] = label
        labels |= {key: label_in(key, text) for key, text in found.items() if key in ENTITIES}
        return bf.BidsName().replace(**labels)

    @property
    def datatype(self) -> str:
        stated = self.values.get("datatype", "")
        is_general = len(self.keys_of("datatype")) == 1
        return str((is_general and self.request.datatype) or stated)


def _each_in_full(entries: bf.Json, field: str) -> dict[str, Any]:
    return {key: {field: v} if isinstance(v, str) else v for key, v in entries.items()}


def _merged(old: Any, new: Any, keys: Keys, whole: set[Any]) -> Any:
    if keys in whole or not (isinstance(old, dict) and isinstance(new, dict)):
        return new
    return {**old, **{key: _merged(old.get(key), v, (*keys, key), whole) for key, v in new.items()}}
