"""Mending a dataset."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from difflib import unified_diff
from pathlib import Path

from bidsforge.api.conversion import Location
from bidsforge.api.validation import configured_dataset
from bidsforge.findings import Finding
from bidsforge.mending.applying import apply_changes, finish_interrupted
from bidsforge.mending.editing import text_of
from bidsforge.mending.planning import Change, plan_mends
from bidsforge.text import decode_field


@dataclass(frozen=True)
class Mending:
    """The result of ``fix``. ``findings`` are what is left for the owner to decide.

    Each of ``changes`` has a ``path``, its bytes ``before`` and ``after``, and its ``reasons``.
    """

    changes: Sequence[Change]
    findings: Sequence[Finding]
    applied: bool

    def diff(self) -> str:
        """A unified diff of the changed lines, with the reasons above each file's."""
        return "".join(f"{line}\n" for change in self.changes for line in _diff(change))


def fix(dataset: Location, *, apply: bool = False, config: Location | None = None) -> Mending:
    """Find what has exactly one right answer; with ``apply``, mend all of it in one commit."""
    if apply:
        finish_interrupted(Path(dataset))
    opened = configured_dataset(dataset, config)
    changes, left = plan_mends(opened)
    if apply and changes:
        apply_changes(opened.root, changes)
    return Mending(changes, left, apply)


def _diff(change: Change) -> Iterator[str]:
    yield from (f"# {change.path}: {reason}" for reason in change.reasons)
    old, new = (_lines(change.path, raw) for raw in (change.before, change.after))
    yield from unified_diff(old, new, f"a/{change.path}", f"b/{change.path}", n=0, lineterm="")


def _lines(path: str, raw: bytes) -> list[str]:
    text = decode_field(raw) if path.endswith((".vhdr", ".vmrk")) else text_of(raw)
    return text.replace("\r\n", "\n").removesuffix("\n").split("\n")
