"""From ids to subject labels. A number stays its person's, and two people never share a label."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import count

import bidsforge as bf
from bidsforge_generic.drafting import words
from bidsforge_generic.drafting.id_places import identity
from bidsforge_generic.drafting.tokens import ANY, Name, Token


def is_contested(name: Name) -> bool:
    """Whether a folder and the file in it name different people."""
    levels = _by_level(name)
    prefixes = {t.prefix for t in name.having("subject") if t.digits and not _is_plain(t.prefix)}
    return len({identity(tokens[-1]) for tokens in levels}) > 1 or (
        len(levels) > 1 and len(prefixes) > 1
    )


def label_people(names: Sequence[Name]) -> Iterator[str]:
    """Give each file its subject, and yield what is in doubt."""
    _drop_shared_prefix(names)
    ids = {name.path: _id_of(name) for name in names}
    yield from _part_groups(names, ids)
    yield from _name_the_nameless(ids)
    labels = _labels(ids.values())
    for name in names:
        name.labels["subject"] = labels[ids[name.path].casefold()]
    yield from _look_alikes(set(labels.values()))
    if strays := sorted(label for label in labels.values() if _is_stray(label, labels.values())):
        yield (
            f"Perhaps not of the study, but kept as people of their own: {bf.listing(strays)}. "
            "To leave their files out, list them under 'ignore'."
        )


def _is_plain(prefix: str) -> bool:
    return not prefix or bool(words.PERSON.fullmatch(prefix))


def _by_level(name: Name) -> list[list[Token]]:
    levels = defaultdict(list)
    for token in name.having("subject"):
        levels[token.level].append(token)
    return list(levels.values())


def _drop_shared_prefix(names: Sequence[Name]) -> None:
    """``S01`` is 01, unless others are ``C01`` or a bare ``01``."""
    ids = [tokens[0] for name in names for tokens in _by_level(name)[:1]]
    prefixes = {t.prefix for t in ids if t.digits and not words.TRY_OUT.fullmatch(t.prefix)}
    if len(prefixes) == 1 and _is_plain(prefix := prefixes.pop()) and prefix:
        for token in (token for name in names for token in name.having("subject")):
            if token.prefix == prefix and token.digits and not token.key:
                token.key = token.text[: len(prefix)]
                token.text = token.text[len(prefix) :]


def _id_of(name: Name) -> str:
    """The first level's spelling. Another spelling further down is passed over."""
    texts = [("_".join(token.text for token in tokens), tokens) for tokens in _by_level(name)]
    for text, tokens in texts[1:]:
        for token in tokens if text.casefold() != texts[0][0].casefold() else ():
            token.role = ANY
    return texts[0][0] if texts else ""


def _group_of(name: Name, try_outs: Collection[str]) -> list[Token]:
    ids = name.having("subject")
    before = name.tokens[: next((n for n, t in enumerate(name.tokens) if t in ids[-1:]), 0)]
    return [
        token
        for token in name.tokens
        if not token.role
        and (
            (token.folded in try_outs and (token in before or token.folded != "test"))
            or (words.GROUP.fullmatch(token.text) and (token in before or len(token.text) > 3))
        )
    ]


def _part_groups(names: Sequence[Name], ids: dict[str, str]) -> Iterator[str]:
    """Patient 01 is not control 01, and pilot 01 is neither."""
    tested = {ids[name.path] for name in names if any(t.folded == "test" for t in name.tokens)}
    try_outs = {t.folded for name in names for t in name.tokens if words.TRY_OUT.fullmatch(t.text)}
    if len(tested) * 2 > len(set(ids.values())):
        try_outs.discard("test")
    groups = {name.path: _group_of(name, try_outs) for name in names}
    shared = set.intersection(*({t.folded for t in tokens} for tokens in groups.values()))
    texts = {
        path: "".join({t.folded: t.text for t in tokens if t.folded not in shared}.values())
        for path, tokens in groups.items()
    }
    members = defaultdict(set)
    for path, text in texts.items():
        members[ids[path].casefold().lstrip("0")].add(text.casefold())
    clashes = {text for found in members.values() if len(found) > 1 for text in found} - {""}
    for path, tokens in groups.items():
        is_apart = texts[path].casefold() in clashes or any(
            token.folded in try_outs - shared for token in tokens
        )
        ids[path] = f"{texts[path]}_{ids[path]}".rstrip("_") if is_apart else ids[path]
        for token in tokens:
            token.role = "subject" if is_apart and token.folded not in shared else "group"
    if clashes:
        yield (
            f"The same ids occur in and outside {bf.listing(sorted(clashes))}. They were taken as "
            "different people, with the group in their labels."
        )


def _name_the_nameless(ids: dict[str, str]) -> Iterator[str]:
    """Lettered, so as to match no table's ids."""
    nameless = [path for path, text in ids.items() if not text]
    folders = list(dict.fromkeys(path.rpartition("/")[0] for path in nameless))
    ids.update({path: f"unknown{folders.index(path.rpartition('/')[0]) + 1}" for path in nameless})
    if nameless:
        yield (
            f"No id was found in {bf.listing(nameless, 3)}. Each folder of such files was taken "
            "as one person, with a made-up label. Correct 'subject'."
        )


def _labels(ids: Collection[str]) -> dict[str, str]:
    """By folded id. Ids that would merge, and names among numbers, get a made-up label."""
    spellings = {text.casefold(): text for text, _ in reversed(Counter(ids).most_common())}
    labels = {folded: bf.to_label(text) for folded, text in sorted(spellings.items())}
    uses = Counter(label.casefold() for label in labels.values())
    named = could_be_names(labels.values())
    hidden = named if len(named) < len(uses) else ()
    free = (label for n in count(1) if (label := f"other{n}") not in uses)
    return {
        folded: next(free)
        if label in hidden
        or not label
        or (uses[label.casefold()] > 1 and folded != label.casefold())
        else label
        for folded, label in labels.items()
    }


def could_be_names(labels: Collection[str]) -> set[str]:
    """Those without a digit, or with a word that no other has."""
    letters = {label: re.sub(r"\d", "", label).casefold() for label in labels}
    uses = Counter(letters.values())
    return {
        label
        for label, word in letters.items()
        if (word == label.casefold() or (re.search("[A-Za-z]{4}", label) and uses[word] == 1))
        and not re.fullmatch(r"unknown|other|emptyroom", word)
        and not (words.TRY_OUT.fullmatch(word) or words.GROUP.fullmatch(word))
    }


def new_labels(labels: Collection[str]) -> dict[str, str]:
    """For a study whose labels are all names: each one's own number, if all have one."""
    if len(could_be_names(labels)) < len(labels):
        return {}
    own = {label: re.sub(r"\D", "", label) for label in sorted(labels)}
    if len({int(digits) for digits in own.values() if 0 < len(digits) < 5}) == len(own):
        return own
    return {label: f"{n:02}" for n, label in enumerate(own, 1)}


def _is_stray(label: str, labels: Collection[str]) -> bool:
    word = re.sub(r"\d", "", label)
    return len(labels) > 1 and (word == "other" or bool(words.TRY_OUT.fullmatch(word)))


def _look_alikes(labels: Collection[str]) -> Iterator[str]:
    alike = defaultdict(list)
    for label in sorted(labels):
        match = re.fullmatch(r"([A-Za-z]*)0*(\d+)[A-Za-z]*", label)
        if match and not (_is_stray(label, labels) or words.GROUP.fullmatch(match[1])):
            alike[match[2]].append(label)
    if sets := [" and ".join(found[:3]) for found in alike.values() if len(found) > 1]:
        yield (
            f"These share a number, and were kept as different people: {bf.listing(sets, 3)}. "
            "If they are one person, take what differs out of {subject}, or set 'pad_subjects'."
        )
