"""What the settings say of channels, worked out for each channel of one recording."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from itertools import groupby
from typing import Any

import bidsforge as bf
from bidsforge_generic.recordings.bad_channels import Bad
from bidsforge_generic.settings import Settings

Edits = dict[str, bf.ChannelEdit]
_BY_HEADER = ("channel_names", "keep_channels", "swap_channels")
_SOCKET = re.compile(r"(\D*)0*(\d+)")


def channel_edits(
    settings: Settings, bad: Sequence[Bad], read_header: Callable[[], bf.Header | None]
) -> tuple[Edits, list[bf.Finding]]:
    """The header is read only where the engine could not do with names and globs."""
    layers = _layers(settings)
    needs_header = len(layers) > 1 or bad or any(key in settings.values for key in _BY_HEADER)
    if not (needs_header and (header := read_header())):
        stated = {key: _fields(edit) for key, edit in settings.values.get("channels", {}).items()}
        for row in bad:
            for name in row.names(list(stated)):
                stated[name] = {**stated.pop(name, {}), **row.fields(stated.get(name, {}))}
        return {key: bf.ChannelEdit(**fields) for key, fields in stated.items()}, []
    channels, values = _Channels(header), settings.values
    findings = list(channels.name_cap(_cap(settings))) if "channel_names" in values else []
    for layer in layers:
        channels.edit(layer)
    for pair in values.get("swap_channels", ()):
        channels.swap(*map(str, pair))
    for row in bad:
        channels.mark(row)
    if "keep_channels" in values:
        channels.keep([str(key) for key in values["keep_channels"]])
    return channels.edits(), findings


def _fields(edit: str | bf.Json) -> dict[str, Any]:
    return {"type": edit} if isinstance(edit, str) else dict(edit)


def _layers(settings: Settings) -> list[bf.Json]:
    layers: list[bf.Json] = []
    for layer in settings.layers:
        if "channels" in layer.values:
            own = layer.values["channels"]
            layers = [] if own is None else [*layers, own]
    return layers


def _cap(settings: Settings) -> list[str]:
    """Of the standard montages, only BioSemi's list their electrodes in the sockets' order."""
    stated = settings.values["channel_names"]
    if not isinstance(stated, str):
        return [str(name) for name in stated]
    with settings.request.blaming(*settings.keys_of("channel_names")):
        if stated.startswith("biosemi") and "." not in stated:
            return list(bf.standard_montage(stated).positions)
        if "." not in stated:
            message = f"The montage '{stated}' does not say which socket each electrode is in."
            fix = "Give a BioSemi montage, the cap's file of positions, or the names in order."
            raise bf.BidsforgeError("study.invalid", message, fix)
        return list(bf.read_electrodes(settings.request.path(stated)).positions)


class _Channels:
    """``fields`` are the corrections by recorded name; ``absent`` the keys that fit no channel."""

    def __init__(self, header: bf.Header) -> None:
        self.types = {channel.name: channel.type for channel in header.channels}
        self.fields: dict[str, dict[str, Any]] = {name: {} for name in self.types}
        self.absent: list[str] = []

    def edits(self) -> Edits:
        """The engine reports the absent ones."""
        made = {name: bf.ChannelEdit(**fields) for name, fields in self.fields.items() if fields}
        return {**dict.fromkeys(self.absent, bf.ChannelEdit()), **made}

    def _names(self) -> dict[str, str]:
        """Recorded names, by the names that the channels have by now."""
        return {fields.get("name", recorded): recorded for recorded, fields in self.fields.items()}

    def _matching(self, key: str, *namings: Mapping[str, str]) -> list[str]:
        """By the first of ``namings`` in which a channel fits."""
        exact = ([naming[key]] for naming in namings if key in naming)
        globbed = ([own[name] for name in own if fnmatchcase(name, key)] for own in namings)
        found = next(exact, None) or next(filter(None, globbed), [])
        self.absent += [] if found else [key]
        return found

    @property
    def _recorded(self) -> dict[str, str]:
        return {name: name for name in self.fields}

    def name_cap(self, names: Sequence[str]) -> Iterator[bf.Finding]:
        electrodes = [name for name, kind in self.types.items() if kind in (None, "EEG")]
        sockets = electrodes[: len(names)]
        if {name.casefold() for name in names} <= {name.casefold() for name in self.types}:
            return
        if len(sockets) < len(names) or not _count_up(sockets):
            raise bf.BidsforgeError(
                "channels.cap-misfit",
                f"'channel_names' has {len(names)} names, and the recording does not begin with as "
                f"many numbered electrodes: it has {bf.listing(electrodes, 6)}.",
                "Name the cap that was used; for this recording alone, under 'exceptions'.",
            )
        for socket, name in zip(sockets, names, strict=True):
            self.fields[socket]["name"] = name
        if rest := electrodes[len(names) :]:
            yield bf.Finding.warning(
                "channels.cap-misfit",
                f"'channel_names' names {len(names)} electrodes, and not {bf.listing(rest, 4)}.",
                "Check that it is the right cap: sockets have other places on a larger one.",
            )

    def edit(self, stated: bf.Json) -> None:
        names = self._names()
        for key, edit in stated.items():
            for name in self._matching(key, self._recorded, names):
                fields = self.fields[name]
                if _fields(edit).get("status") == "good":
                    fields.pop("status_description", None)
                fields.update(_fields(edit))

    def swap(self, first: str, second: str) -> None:
        """Each takes the other's name and all that was said of it, as when plugs were mixed up."""
        names = {**self._recorded, **self._names()}
        if absent := [name for name in (first, second) if name not in names]:
            message = f"'swap_channels' names the channel '{absent[0]}', which the recording lacks."
            raise bf.BidsforgeError("channels.missing", message, bf.suggest(absent[0], names))
        a, b = names[first], names[second]
        one, other = ({"name": n, "type": self.types[n], **self.fields[n]} for n in (a, b))
        for fields in (one, other) if one["type"] or other["type"] else ():
            fields["type"] = fields["type"] or "EEG"
        self.fields[a], self.fields[b] = other, one

    def mark(self, row: Bad) -> None:
        """People note the names that they see in the end, and in any case."""
        names = {**self._recorded, **self._names()}
        folded = {name.casefold(): recorded for name, recorded in names.items()}
        for text in row.names([*names, *folded], list(self._names())):
            if name := names.get(text) or folded.get(text.casefold()):
                self.fields[name].update(row.fields(self.fields[name]))
            else:
                self.absent.append(text)

    def keep(self, keys: Sequence[str]) -> None:
        """Trigger channels stay, since the events are read from them."""
        names = {**self._recorded, **self._names()}
        kept = {name for key in keys for name in self._matching(key, names)}
        for name, fields in self.fields.items():
            if name not in kept and fields.get("type", self.types[name]) != "TRIG":
                fields.setdefault("drop", True)


def _count_up(names: Sequence[str]) -> bool:
    """As sockets do: A1 to A32 and then B1, or Ch1 to Ch64."""
    matches = [match for name in names if (match := _SOCKET.fullmatch(name))]
    banks = [[int(m[2]) for m in bank] for _, bank in groupby(matches, key=lambda m: m[1])]
    are_full = all(len(bank) == len(banks[0]) >= 8 for bank in banks[:-1])
    are_counted = all(bank == list(range(1, len(bank) + 1)) for bank in banks)
    return len(matches) == len(names) and are_full and are_counted
