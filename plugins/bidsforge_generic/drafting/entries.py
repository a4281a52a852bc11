"""The entries of ``recordings`` that give each file the labels that were found for it."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby

import bidsforge as bf
from bidsforge_generic.drafting.roles import LABELS
from bidsforge_generic.drafting.tokens import ANY, Name, Token, joined
from bidsforge_generic.patterns import compile_pattern

#: The roles that stay placeholders, from the most general entry to one for a single file.
_STEPS = (
    (*LABELS, ANY, "date", "?"),
    ("subject", "session", "run", "part", ANY, "date", "?"),
    ("subject", "part"),
    ("part",),
)


@dataclass(frozen=True)
class Entry:
    """One entry of ``recordings``: a pattern, and the labels that it does not supply."""

    pattern: str
    labels: tuple[tuple[str, str], ...] = ()


def entries_for(names: Sequence[Name]) -> list[Entry]:
    """Entries are tried as a conversion would; a file that is misread gets a more exact one."""
    respelled = {n.labels["task"] for n in names if n.labels["task"] != _task_as_spelled(n)}
    steps = {name: int(name.labels["task"] in respelled) for name in names}
    while True:
        own: dict[object, Entry] = {}
        for entry in (_entry(name, _STEPS[step]) for name, step in steps.items()):
            own.setdefault((entry.pattern.casefold(), entry.labels), entry)
        entries = sorted(own.values(), key=_generality)
        read = reader(entries)
        misread = [n for n in names if steps[n] + 1 < len(_STEPS) and read(n.path) != n.labels]
        if not misread:
            return entries
        for name in misread:
            steps[name] += 1


def reader(entries: Sequence[Entry]) -> Callable[[str], dict[str, str]]:
    """What gives the labels of a path, by the first entry that matches it."""
    exact = {e.pattern.casefold(): e for e in reversed(entries) if _is_exact(e)}
    patterns = [(compile_pattern(e.pattern), e) for e in entries if not _is_exact(e)]

    def labels_of(path: str) -> dict[str, str]:
        if entry := exact.get(path.casefold()):
            return dict(entry.labels)
        for pattern, entry in patterns:
            if match := pattern.fullmatch(path):
                found = {key: bf.to_label(text) for key, text in match.groupdict().items()}
                return {**dict(entry.labels), **found}
        return {}

    return labels_of


def literal(text: str) -> str:
    return re.sub(r"[{}*\\]", "?", text)


def _task_as_spelled(name: Name) -> str:
    return bf.to_label(joined(name.having("task")))


def _is_exact(entry: Entry) -> bool:
    return not re.search(r"[{*?]", entry.pattern)


def _generality(entry: Entry) -> tuple[bool, int, bool]:
    fixed = re.sub(r"\{\w+\}|\*", "", entry.pattern)
    return not _is_exact(entry), -len(fixed), "{task}" in entry.pattern


def _entry(name: Name, general: Sequence[str]) -> Entry:
    spans = [list(span) for _, span in groupby(name.tokens, lambda t: (t.role, t.level, t.key))]
    texts = {role: {_text(s) for s in spans if s[0].role == role} for role in LABELS}
    supplied = {
        role
        for role in general
        if len(texts.get(role, ())) == 1
        and (bf.to_label(*texts[role]) == name.labels.get(role) or role == "part")
    }
    # A label that the pattern does not supply must belong to this very name.
    is_open = "subject" in supplied and not (set(name.labels) - supplied) & {"session", "acq"}
    pattern = ""
    for span in spans:
        role = span[0].role
        if role in supplied:
            text = f"{{{role}}}"
        elif role in general and role not in LABELS and (is_open or role == "?"):
            text = "?" if role == "?" else "*"
        else:
            text = literal(_text(span))
        pattern += literal(span[0].gap + span[0].key) + text
    labels = [(r, name.labels[r]) for r in LABELS if r in name.labels and r not in supplied]
    return Entry(pattern + literal(name.ending), tuple(labels))


def _text(span: Sequence[Token]) -> str:
    return span[0].text + "".join(token.gap + token.key + token.text for token in span[1:])
