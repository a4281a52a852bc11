"""Each channel's type and status, from its name, the table of contacts and the annotations."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import bidsforge as bf
from bidsforge_cogitate.files import subject_label
from bidsforge_cogitate.ieeg.contacts import Contacts, key

ANNOTATIONS = r"bad_channels?(_annotations?)?\.csv"
_NOT_CONTACTS = {
    r"dc\d*|osat|spo2|pr": "MISC",
    r"e[ck]g.*": "ECG",
    r"pleth": "PPG",
    r"trig": "TRIG",
    r"(c|sg)\d+|cz": "EEG",
}
# The consortium's own table ends these tags with the annotator's name; its release does not.
_BY_ANNOTATOR = re.compile(r"(noisy|dead|wrong_channel)_(?!user\d)\w+")
_STILL_GOOD = {"interictal"}
_NO_POSITION = "no_position"

#: Tags by subject, then by the ``key`` of a channel.
Annotations = Mapping[str, Mapping[str, Sequence[str]]]


def read_annotations(paths: Sequence[Path]) -> Annotations:
    tags: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for path in paths:
        table = bf.read_table(path, expect=["channel"])
        columns = map(table.texts, ("subject", "channel", "description"))
        for (subject, channel, text), line in zip(
            zip(*columns, strict=True), table.lines, strict=True
        ):
            if not subject or not channel:
                message = "This row lacks its subject or its channel."
                raise bf.BidsforgeError("table.invalid", message, "Complete it.", path, row=line)
            tags[subject_label(subject)][key(channel)] += [
                _BY_ANNOTATOR.sub(r"\1_user1", tag.strip()) for tag in (text or "bad").split("/")
            ]
    return tags


@dataclass(frozen=True)
class Implant:
    """One patient's channels. ``names`` are those of all their recordings.

    ``stated`` holds the types that the user gave, by name.
    """

    subject: str
    site: str
    names: Sequence[str]
    contacts: Contacts | None
    tags: Mapping[str, Sequence[str]]
    stated: Mapping[str, str]

    def edits(self) -> dict[str, bf.ChannelEdit]:
        edits, unlisted = {}, self._unlisted()
        for name in self.names:
            tags = [*self.tags.get(key(name), ()), *([_NO_POSITION] if name in unlisted else [])]
            edits[name] = bf.ChannelEdit(
                type=self._known_type(name) or self._likely_type(name),
                status="bad" if set(tags) - _STILL_GOOD else "good",
                status_description="/".join(dict.fromkeys(tags)) or None,
            )
        return edits

    def electrodes(self) -> bf.Electrodes | None:
        """Under the names that the recordings use."""
        if self.contacts is None:
            return None
        spelled = {key(name): name for name in self.names}
        table = self.contacts.electrodes
        positions = {spelled.get(key(name), name): at for name, at in table.positions.items()}
        return replace(table, positions=positions | dict.fromkeys(self._unlisted()))

    def findings(self) -> Iterator[bf.Finding]:
        if self.contacts is None:
            message = f"{self.subject} has no table of electrodes, so no contact has a position."
            yield bf.Finding.warning("ieeg.no-electrodes", message, "Add the ElecCoords folder.")
        if unlisted := self._unlisted():
            message = f"{self.subject}: marked bad, for lack of a position: {bf.listing(unlisted)}."
            fix = "The consortium does the same. If one is no contact, give its type."
            yield bf.Finding.info("ieeg.no-position", message, fix)
        if guessed := [n for n in self.names if not self._known_type(n) and n not in unlisted]:
            yield bf.Finding.warning(
                "ieeg.types-inferred",
                f"{self.subject}: no table gives the type of {bf.listing(guessed, 4)}, so it is "
                "taken from the site's habits.",
                f"Check channels.tsv; correct it under patients.{self.subject}.channels.",
            )
        keys = set(map(key, self.names))
        absent = [name.upper() for name in self.tags if name not in keys]
        if absent := absent + [name for name in self.stated if name not in self.names]:
            message = f"{self.subject} has notes on channels it lacks: {bf.listing(absent)}."
            yield bf.Finding.warning("channels.missing", message, "Check their spelling.")

    @cached_property
    def _listed(self) -> set[str]:
        return set(map(key, self.contacts.electrodes.positions if self.contacts else ()))

    def _is_listed(self, name: str) -> bool:
        return key(name) in self._listed

    def _unlisted(self) -> list[str]:
        names = self.names if self.contacts else ()
        return [name for name in names if not self._is_listed(name) and not self._known_type(name)]

    def _known_type(self, name: str) -> str | None:
        if name in self.stated:
            return self.stated[name]
        if self.contacts and self._is_listed(name):
            return self.contacts.types.get(key(name))
        kinds = (kind for rule, kind in _NOT_CONTACTS.items() if re.fullmatch(rule, key(name)))
        return next(kinds, None)

    def _likely_type(self, name: str) -> str:
        """NYU begins the names of depth electrodes with D; the other sites mostly implant those."""
        is_surface = self.site == "F" and not key(name).startswith("d")
        return "ECOG" if is_surface and (self._is_listed(name) or not self.contacts) else "SEEG"
