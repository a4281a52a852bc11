"""BIDS file names."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import PurePosixPath
from typing import Any, Self

from bidsforge.findings import BidsforgeError, suggest

# The order of the BIDS schema; a test holds it to bidsschematools, which is slow to import.
ENTITY_ORDER = (
    *("sub", "tpl", "ses", "cohort", "sample", "task", "tracksys", "acq", "nuc", "voi", "ce"),
    *("trc", "stain", "rec", "dir", "run", "mod", "echo", "flip", "inv", "mt", "part", "proc"),
    *("hemi", "space", "split", "recording", "chunk", "atlas", "seg", "scale", "res", "den"),
    *("label", "desc"),
)
#: The subject label of recordings without a person.
EMPTY_ROOM = "emptyroom"
#: The folders of a dataset whose contents BIDS leaves free.
FREE_FOLDERS = ("code", "docs", "logs", "sourcedata", "stimuli")
_INDEXES = frozenset({"run", "echo", "flip", "inv", "split", "chunk"})
_PART, _INDEX, _LABEL = map(re.compile, (r"[\w.+-]+", "[0-9]+", "[0-9A-Za-z+]+"))
_FIELDS = {"sub": "subject", "ses": "session", "task": "task", "run": "run"}


def to_label(text: str) -> str:
    """``text`` without the characters that a BIDS label cannot hold."""
    # macOS may store é as an e and an accent, which must not give another label.
    return re.sub(r"[^0-9A-Za-z]", "", unicodedata.normalize("NFC", text))


def label_key(label: str) -> str:
    """A label without case, punctuation and leading zeros, for comparing ``P01`` with ``p1``."""
    return re.sub(r"(?<![0-9])0+(?=[0-9])", "", to_label(label)).casefold()


@dataclass(frozen=True)
class BidsName:
    """Where a file goes. Labels carry no prefix: ``subject="01"``.

    ``entities`` holds any other entity under its short key (``{"acq": "high"}``).
    ``derivative`` puts the file in ``derivatives/<derivative>/``. A datatype, suffix or
    extension left empty is filled in by the source's format.
    """

    subject: str | None = None
    session: str | None = None
    task: str | None = None
    run: str | None = None
    entities: Mapping[str, str] = field(default_factory=dict)
    datatype: str = ""
    suffix: str = ""
    extension: str = ""
    derivative: str = ""

    def __post_init__(self) -> None:
        for key, value in self.all_entities().items():
            _check_entity(key, value)
        for part in filter(None, (self.datatype, self.suffix, self.extension, self.derivative)):
            if not _PART.fullmatch(part) or ".." in part:
                raise BidsforgeError(
                    "name.invalid",
                    f"'{part}' cannot be part of a BIDS file name.",
                    "Use letters and digits only.",
                )

    @classmethod
    def parse(cls, path: str | PurePosixPath) -> Self:
        """The name of the file at ``path``, relative to its dataset's root."""
        path = PurePosixPath(path)
        stem, dot, extension = path.name.partition(".")
        *pairs, suffix = stem.split("_")
        entities = {key: value for key, _, value in (pair.partition("-") for pair in pairs)}
        folder = path.parent.name
        return cls(
            subject=entities.pop("sub", None),
            session=entities.pop("ses", None),
            task=entities.pop("task", None),
            run=entities.pop("run", None),
            entities=entities,
            datatype="" if folder.startswith(("sub-", "ses-")) else folder,
            suffix=suffix,
            extension=dot + extension,
        )

    def all_entities(self) -> dict[str, str]:
        named = {"sub": self.subject, "ses": self.session, "task": self.task, "run": self.run}
        return {key: value for key, value in {**named, **self.entities}.items() if value}

    def replace(self, **changes: Any) -> Self:
        """A copy with fields or entities changed; an entity set to None is removed."""
        extra = {key: changes.pop(key) for key in list(changes) if not hasattr(self, key)}
        merged = {**changes.pop("entities", self.entities), **extra}
        changes["entities"] = {key: value for key, value in merged.items() if value}
        is_same = all(getattr(self, key) == value for key, value in changes.items())
        return self if is_same else replace(self, **changes)

    @property
    def root(self) -> PurePosixPath:
        """The dataset that holds the file, relative to the output."""
        return PurePosixPath("derivatives", self.derivative) if self.derivative else PurePosixPath()

    @property
    def stem(self) -> str:
        entities = self.all_entities()
        pairs = [f"{key}-{entities[key]}" for key in ENTITY_ORDER if key in entities]
        return "_".join([*pairs, self.suffix] if self.suffix else pairs)

    @cached_property
    def path(self) -> PurePosixPath:
        session = f"ses-{self.session}" if self.subject and self.session else ""
        parts = (subject_folder(self), session, self.datatype, self.stem + self.extension)
        return PurePosixPath("/".join(filter(None, parts)))

    def __str__(self) -> str:
        return str(self.path)


def subject_folder(name: BidsName) -> str:
    """Relative to the output. For a file that is nobody's, it is the folder of its dataset."""
    parts = ("derivatives", name.derivative) if name.derivative else ()
    return "/".join((*parts, f"sub-{name.subject}") if name.subject else parts)


@lru_cache
def _check_entity(key: str, value: str) -> None:
    if key not in ENTITY_ORDER:
        raise BidsforgeError(
            "name.invalid", f"'{key}' is not a BIDS entity.", suggest(key, ENTITY_ORDER)
        )
    is_index = key in _INDEXES
    if not (_INDEX if is_index else _LABEL).fullmatch(value):
        cleaned = "" if is_index else to_label(value)
        raise BidsforgeError(
            "name.invalid",
            f"'{value}' is not a valid {_FIELDS.get(key, key)} label: BIDS allows only "
            f"{'digits' if is_index else 'letters and digits'}.",
            f"Use a label such as '{cleaned or '01'}'.",
        )
