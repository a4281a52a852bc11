"""Which other file goes with which recording: a log, a hypnogram, electrode positions."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePosixPath

import bidsforge as bf
from bidsforge_generic.drafting.entries import literal
from bidsforge_generic.drafting.tokens import Name, Token, parse_names
from bidsforge_generic.patterns import ENTITIES, compile_pattern

#: How many files suggest a pattern, and how many of the commonest patterns are tried.
_MAX_SAMPLES, _MAX_TRIED = 200, 12


@dataclass(frozen=True)
class Pairing:
    """A pattern, and for each recording's path the files that it gives."""

    pattern: str
    files: Mapping[str, Sequence[str]]

    @property
    def single(self) -> dict[str, str]:
        return {path: found[0] for path, found in self.files.items() if len(found) == 1}


def pairings(recordings: Sequence[Name], paths: Sequence[str]) -> Iterator[Pairing]:
    """Patterns for ``paths``, the one that pairs most first. No file is in two of them."""
    left = list(paths)
    for _ in range(_MAX_TRIED):
        patterns = Counter(_suggested(recordings, left)).most_common(_MAX_TRIED)
        tried = [_paired(pattern, recordings, left) for pattern, _ in patterns]
        best = max(tried, key=_merit, default=None)
        if best is None or not best.single:
            return
        yield best
        used = {path for found in best.files.values() for path in found}
        left = [path for path in left if path not in used]


def _merit(pairing: Pairing) -> tuple[int, int, bool]:
    """Files that are one recording's alone count most."""
    uses = Counter(pairing.single.values())
    return sum(n == 1 for n in uses.values()), len(uses), "{stem}" in pairing.pattern


def _key(text: str) -> str:
    return bf.to_label(text).casefold().lstrip("0")


def _suggested(recordings: Sequence[Name], paths: Sequence[str]) -> Iterator[str]:
    by_subject = defaultdict(list)
    for recording in recordings:
        by_subject[_key(recording.labels["subject"])].append(recording)
    for name in parse_names(paths[:: len(paths) // _MAX_SAMPLES + 1]):
        name.tokens = list(_with_whole_ids(name.tokens, by_subject))
        keys = {_key(text) for token in name.tokens for text in _readings(token)}
        own = [recording for key in sorted(keys) for recording in by_subject.get(key, ())]
        found = (p for r in own for p in (_beside(r, name), _template(r, name)))
        yield from dict.fromkeys(filter(None, found))


def _with_whole_ids(tokens: Sequence[Token], subjects: Collection[str]) -> Iterator[Token]:
    """``asd_007`` is one token where it is a person's id."""
    rest = list(tokens)
    while rest:
        token = rest.pop(0)
        if rest and rest[0].level == token.level and not token.is_number:
            text = token.text + rest[0].gap + rest[0].key + rest[0].text
            if _key(text) in subjects:
                token = replace(token, text=text, role="subject")
                del rest[0]
        yield token


def _readings(token: Token) -> dict[str, str]:
    """The labels that a token could hold, each with the pattern around it."""
    text = token.text
    readings = {text: "{}"}
    if token.digits and token.prefix + token.digits == token.folded:
        readings.setdefault(token.digits, literal(text[: len(token.prefix)]) + "{}")
    elif token.digits and text[-2:].isalpha():
        readings[text[:-1]] = "{}?"
    return readings


def _beside(recording: Name, name: Name) -> str | None:
    own, other = PurePosixPath(recording.path), PurePosixPath(name.path)
    rest = other.name.removeprefix(own.stem)
    is_beside = own.parent == other.parent and rest != other.name and not rest[:1].isalnum()
    return f"{{stem}}{rest}" if is_beside else None


def _template(recording: Name, name: Name) -> str | None:
    """The path with placeholders where it has the recording's labels, and ``*`` for dates."""
    pattern, levels = "", set()
    for token in name.tokens:
        fits = [
            (entity, form)
            for entity in ENTITIES
            for text, form in _readings(token).items()
            if entity in recording.labels
            and token.role in ("", entity)
            and (entity, token.level) not in levels
            and _key(text) == _key(recording.labels[entity])
        ]
        text = "*" if token.role == "date" else literal(token.text)
        if fits:
            levels.add((fits[0][0], token.level))
            text = fits[0][1].replace("{}", f"{{{fits[0][0]}}}")
        pattern += literal(token.gap + token.key) + text
    return pattern + literal(name.ending) if "{subject}" in pattern else None


def _paired(pattern: str, recordings: Sequence[Name], paths: Sequence[str]) -> Pairing:
    if "{stem}" in pattern:
        present, own = set(paths), (PurePosixPath(r.path) for r in recordings)
        beside = {str(p): str(p.with_name(pattern.replace("{stem}", p.stem))) for p in own}
        return Pairing(pattern, {path: [b] for path, b in beside.items() if b in present})
    compiled = compile_pattern(pattern)
    entities = sorted(compiled.groupindex)
    index = defaultdict(list)
    for path in paths:
        if match := compiled.fullmatch(path):
            index[tuple(_key(match[entity]) for entity in entities)].append(path)
    keys = {
        r.path: tuple(_key(r.labels.get(entity, "absent")) for entity in entities)
        for r in recordings
    }
    return Pairing(pattern, {path: index[key] for path, key in keys.items() if key in index})
