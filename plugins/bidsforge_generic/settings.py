"""From the study file's settings to a recording."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import Any

import bidsforge as bf


class Settings:
    """The top-level settings, under those of one entry of ``recordings``."""

    def __init__(self, request: bf.Request, position: int | None = None) -> None:
        self.request = request
        entry = {} if position is None else request.options["recordings"][position]
        self.own: bf.Json = {"pattern": entry} if isinstance(entry, str) else entry
        self.keys: tuple[Any, ...] = () if position is None else ("recordings", position)
        self.values = {**request.options, **self.own}
        for key in ("sidecar", "channels", "triggers"):
            self.values[key] = {**request.options.get(key, {}), **self.own.get(key, {})}

    def keys_of(self, key: str) -> tuple[Any, ...]:
        """Where in the study file a setting stands."""
        return (*self.keys, key) if key in self.own else (key,)

    def recording(self, path: Path, found: bf.Json) -> bf.Recording:
        """``found`` holds the labels in the file's path, which win over all others."""
        values, request = self.values, self.request
        given = {"subject": request.subject, "session": request.session, "task": request.task}
        labels = {key: str(values[key]) for key in (*given, "run", "acq") if key in values}
        for key, label in given.items():
            if label and (key not in labels or not self.keys):
                labels[key] = label
        found = {key: text for key, text in found.items() if key != "part"}
        labels |= {key: bf.to_label(text.removeprefix(_prefix(key))) for key, text in found.items()}
        datatype = self.own.get("datatype") or request.datatype or values.get("datatype", "")
        mains = (
            {"PowerLineFrequency": values["line_frequency"]} if "line_frequency" in values else {}
        )
        return bf.Recording(
            path,
            bf.BidsName(datatype=datatype).replace(**labels),
            sidecar={**mains, **values["sidecar"]},
            channels=self._channels,
            electrodes=self._montage,
            triggers=bf.Triggers(**values["triggers"]),
            codebook=self._codebook,
            sfreq=values.get("sampling_frequency"),
        )

    @cached_property
    def _channels(self) -> dict[str, bf.ChannelEdit]:
        return {
            name: bf.ChannelEdit(type=edit) if isinstance(edit, str) else bf.ChannelEdit(**edit)
            for name, edit in self.values["channels"].items()
        }

    @cached_property
    def _codebook(self) -> bf.Codebook | None:
        codebook = self.values.get("codebook")
        if codebook is None:
            return None
        with self.request.blaming(*self.keys_of("codebook")):
            return bf.load_codebook(
                self.request.path(codebook) if isinstance(codebook, str) else codebook
            )

    @cached_property
    def _montage(self) -> bf.Electrodes | None:
        montage = self.values.get("montage")
        if montage is None:
            return None
        with self.request.blaming(*self.keys_of("montage")):
            if isinstance(montage, str):
                return bf.standard_montage(montage)
            path = self.request.path(montage["file"])
            return bf.read_electrodes(
                path, montage["system"], montage["units"], montage.get("description")
            )


def _prefix(entity: str) -> str:
    return {"subject": "sub-", "session": "ses-"}.get(entity, f"{entity}-")
