"""Names, types and positions of a block's channels, from whichever source gives them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

import bidsforge as bf
from bidsforge_beauchamp.channels import CONTACTS, Input

Position = tuple[float, float, float]
_ROLES = {"audio": "AUDIO", "diode": "PD"}
_SPACE = "From the lab's electrodes.csv, which names neither the space nor the unit."


@dataclass(frozen=True)
class Contact:
    label: str | None
    position: Position | None


def read_contacts(path: Path) -> dict[int, Contact]:
    """RAVE's ``electrodes.csv``, by channel number. RAVE writes 0, 0, 0 for no position."""
    table = bf.read_table(path, expect=["Electrode"])
    blank = [None] * len(table.rows)
    labels = table.texts("Label") if table.find("Label") else blank
    is_placed = any(table.find(f"Coord_{axis}") for axis in "xyz")
    axes = [table.numbers(f"Coord_{axis}") if is_placed else blank for axis in "xyz"]
    contacts: dict[int, Contact] = {}
    for number, line, label, x, y, z in zip(
        table.numbers("Electrode"), table.lines, labels, *axes, strict=True
    ):
        if number is None or not number.is_integer() or number in contacts:
            message = "The electrode's number is missing, repeated or not whole."
            fix = "Give each row the number of one channel file."
            raise bf.BidsforgeError("table.invalid", message, fix, path, row=line)
        is_known = None not in (x, y, z) and any((x, y, z))
        named = None if label in ("NA", "NoLabel") else label
        contacts[int(number)] = Contact(named, (x, y, z) if is_known else None)
    return contacts


@dataclass(frozen=True)
class Montage:
    """The study file wins over ``electrodes.csv``, and that over the settings file's list."""

    options: bf.Json
    contacts: Mapping[int, Contact]
    listed: Sequence[str]

    def __post_init__(self) -> None:
        number = self.options["audio"]["channel"]
        if number and number == self.options["diode"]["channel"]:
            raise bf.BidsforgeError(
                "study.invalid",
                f"Channel {number} is given as both the audio and the photodiode.",
                "Set the other's channel too, or set it to null.",
            )

    def inputs(self, files: Mapping[int, Path]) -> tuple[Input, ...]:
        return tuple(
            Input(n, path, self._name(n), self._type(n), self._is_by_position(n))
            for n, path in files.items()
        )

    def electrodes(self, numbers: Iterable[int]) -> bf.Electrodes:
        positions = {
            self._name(n): self.contacts[n].position if n in self.contacts else None
            for n in sorted(numbers)
            if self._type(n) in CONTACTS
        }
        if not any(positions.values()):
            return bf.Electrodes(positions, description="No positions were available.")
        return bf.Electrodes(positions, "Other", self.options["position_units"], _SPACE)

    def notes(self, numbers: Iterable[int], place: Path) -> Iterator[bf.Finding]:
        unnamed = [n for n in numbers if not self._label(n)]
        if spare := [n for n in unnamed if self._type(n) == "MISC" and not self._given_type(n)]:
            yield bf.Finding.warning(
                "beauchamp.not-in-montage",
                f"The montage has no label for channel {bf.listing(spare)}; written as MISC.",
                "If they are electrodes, set 'labels' or 'types' in the study file.",
                place,
            )
        if numbered := [n for n in unnamed if self._type(n) == "ECOG" and not self._given_type(n)]:
            yield bf.Finding.info(
                "beauchamp.no-labels",
                f"No label for channel {bf.listing(numbered)}; named by number and taken as ECOG.",
                "Give labels in the study file, electrodes.csv or a settings file.",
                place,
            )

    def _role(self, number: int) -> str | None:
        return next((role for role in _ROLES if self.options[role]["channel"] == number), None)

    def _numbered_label(self, number: int) -> str | None:
        given = {str(key): str(label) for key, label in self.options["labels"].items()}
        in_table = self.contacts[number].label if number in self.contacts else None
        return given.get(str(number)) or self._role(number) or in_table

    def _label(self, number: int) -> str | None:
        in_list = self.listed[number - 1] if 0 < number <= len(self.listed) else None
        return self._numbered_label(number) or in_list

    def _is_by_position(self, number: int) -> bool:
        return bool(self.listed) and not self._numbered_label(number)

    def _name(self, number: int) -> str:
        return self._label(number) or f"ch{number}"

    def _given_type(self, number: int) -> str | None:
        given = (
            str(kind)
            for key, kind in reversed(self.options["types"].items())
            if str(key) == str(number) or fnmatchcase(self._name(number), str(key))
        )
        return next(given, None)

    def _type(self, number: int) -> str:
        if role := self._role(number):
            return _ROLES[role]
        label = self._label(number)
        is_spare = self.listed and not label and number not in self.contacts
        # Labels such as DC1 or TEMP1 can be electrodes here, so only the heart's are recognised.
        is_heart = bf.type_from_label(label or "", None) == "ECG"
        return self._given_type(number) or ("MISC" if is_spare else "ECG" if is_heart else "ECOG")
