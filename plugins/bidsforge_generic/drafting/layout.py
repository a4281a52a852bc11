"""A study's layout from its file names alone."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import bidsforge as bf
from bidsforge_generic.drafting import words
from bidsforge_generic.drafting.entries import Entry, entries_for, reader
from bidsforge_generic.drafting.id_places import mark_ids
from bidsforge_generic.drafting.people import is_contested, label_people
from bidsforge_generic.drafting.roles import label_recordings
from bidsforge_generic.drafting.tokens import Name, parse_names, shapes_of


@dataclass(frozen=True)
class Layout:
    """The labelled files, the entries that label them so, the files left out, and the doubts."""

    names: Sequence[Name]
    entries: Sequence[Entry]
    left_out: Sequence[str]
    doubts: Sequence[str]

    @property
    def subjects(self) -> list[str]:
        return sorted({name.labels["subject"] for name in self.names})

    @cached_property
    def labels_of(self) -> Callable[[str], dict[str, str]]:
        """What the entries make of a path; nothing if none matches."""
        return reader(self.entries)

    @property
    def parts(self) -> str | None:
        """Files are joined only where their names say that they are pieces."""
        parts = [token for name in self.names for token in name.having("part")]
        if not parts:
            return None
        return "join" if all(words.PART.fullmatch(token.prefix) for token in parts) else "runs"


def infer_layout(paths: Sequence[str], annotations: Sequence[str] = ()) -> Layout:
    names = parse_names(paths, annotations)
    shapes = shapes_of(names)
    doubts = list(mark_ids(shapes))
    if contested := [name.path for name in names if is_contested(name)]:
        doubts.append(
            f"The folder and the file name different people in {bf.listing(contested, 5)}. "
            "They are under 'ignore' until you move or rename them."
        )
        names = [name for name in names if not is_contested(name)]
        shapes = [kept for shape in shapes if (kept := [n for n in shape if not is_contested(n)])]
    if names:
        doubts += label_people(names)
        doubts += label_recordings(names, shapes)
    if numbered := [name.path for name in names if any(t.key for t in name.having("part"))]:
        doubts.append(f"Parts such as {numbered[0]} become runs. To join them, set 'parts: join'.")
    return Layout(names, entries_for(names), contested, list(dict.fromkeys(doubts)))
