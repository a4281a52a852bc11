"""The labels other than the person's: session, task, run and part."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import bidsforge as bf
from bidsforge_generic.drafting import words
from bidsforge_generic.drafting.tokens import (
    ANY,
    DAY,
    Name,
    Shape,
    Token,
    columns_of,
    distinct,
    joined,
)

UNNAMED_TASK = "unnamed"
#: The roles of a number that nothing explains, and of a word that only a few files have.
_NUMBER, _EXTRA = "number", "extra"
#: The order in which a draft shows labels.
LABELS = ("subject", "session", "task", "acq", "run", "part")


def label_recordings(names: Sequence[Name], shapes: Sequence[Shape]) -> Iterator[str]:
    """Tell each person's files apart, and yield what is in doubt."""
    owners = defaultdict(set)
    for name in names:
        for token in name.tokens:
            owners[token.folded].add(name.labels["subject"])
    is_alone = len({name.labels["subject"] for name in names}) == 1
    shared = {text for text, people in owners.items() if len(people) > 1 or is_alone}
    everywhere = set.intersection(*({t.folded for t in n.tokens if not t.role} for n in names))
    for shape in shapes:
        for column in columns_of(shape):
            _mark(column, shape, shared, everywhere)
    for name in names:
        _choose_task(name, everywhere)
    yield from _place_numbers(names)
    _spell(names)
    yield from _task_doubts(names)
    yield from _variant_doubts(names)
    yield from _sessions_from_dates(names)
    yield from _tell_apart(names)


def _mark(column: Sequence[Token], shape: Shape, shared: set[str], everywhere: set[str]) -> None:
    people = [name.labels["subject"] for name in shape]
    pairs = set(zip(people, (token.folded for token in column), strict=True))
    # What differs between people and never within one is a group, a surname or a serial number.
    is_personal = len(pairs) == len(set(people)) and distinct(column) > 1
    has_task = any(_is_task_word(token) for token in column)
    is_shared = any(token.folded in shared for token in column)
    for name, token in zip(shape, column, strict=True):
        if token.role or words.NO_MEANING.fullmatch(token.text):
            continue
        if token.is_number:
            is_serial = len(token.text) > 3 or (is_personal and int(token.text) > 9)
            is_constant = token.folded in everywhere and distinct(column) == 1
            token.role = "" if is_constant else ANY if is_serial else _NUMBER
        elif role := _stated_role(token, name):
            token.role = role
        elif has_task or (is_shared and not is_personal):
            token.role = "task"
        else:
            token.role = ANY if is_personal else _EXTRA


def _is_task_word(token: Token) -> bool:
    is_known = words.TASK.fullmatch(token.text) or words.COMPONENT.fullmatch(token.text)
    return token.is_word and bool(is_known)


def _stated_role(token: Token, name: Name) -> str | None:
    letters = token.prefix if token.prefix + token.digits == token.folded and token.digits else ""
    if words.PART.fullmatch(token.prefix):
        return "part"
    if words.REPEAT.fullmatch(token.prefix):
        return _EXTRA
    is_visit = words.SESSION.fullmatch(token.text) or words.VISIT.fullmatch(letters)
    if is_visit and all(other.folded == token.folded for other in name.having("session")):
        return "session"
    is_second_count = words.VISIT.fullmatch(letters) and name.having("session")
    if (words.RUN.fullmatch(letters) or is_second_count) and not name.having("run"):
        token.key, token.text = token.text[: len(letters)], token.digits
        return "run"
    return None


def _choose_task(name: Name, everywhere: set[str]) -> None:
    """A word in every path is the study's name, unless it is a task's or there is no other."""
    found = name.having("task")
    telling = [t for t in found if t.key or t.folded not in everywhere or _is_task_word(t)]
    if any(token.key for token in found):
        telling = [token for token in telling if token.key or token.folded not in everywhere]
    elif any(token.level < 0 for token in telling):
        telling = [t for t in telling if t.level < 0 or t.folded not in everywhere]
    kept = telling or [token for token in found if token.level < 0]
    for token in found:
        token.role = "task" if token in kept else ""


def _place_numbers(names: Sequence[Name]) -> Iterator[str]:
    """A number before the id is a session; the last after it is a run, or a part."""
    guessed: dict[str, list[Name]] = defaultdict(list)
    for name in names:
        ids = [name.tokens.index(token) for token in name.having("subject")]
        for token in reversed(name.having(_NUMBER)):
            is_late = name.tokens.index(token) > min(ids, default=-1) and token.level < 0
            roles = ("run", "session") if is_late else ("session", "run")
            free = (r for r in roles if all(t.text == token.text for t in name.having(r)))
            token.role = next(free, _EXTRA)
            guessed[token.role].append(name)
    bare = {_whole(name) for name in names if not name.having("run") and not name.having("part")}
    if later := [n for n in guessed["run"] if _whole(n) in bare and not n.having("part")]:
        split = {_whole(name)[1:] for name in later}
        for name in (n for n in guessed["run"] if _whole(n)[1:] in split and not n.having("part")):
            for token in name.having("run"):
                token.role = "part"
        yield (
            f"Taken as a further run of the file without a number: {_paths(later)}. If that "
            "recording was resumed, set 'parts: join'; if it is another visit, use {session}."
        )
    if runs := [name for name in guessed["run"] if name.having("run")]:
        yield (
            f"The number in names like {runs[0].path} was taken as a run. If the files are pieces "
            "of one recording, use {part} and 'parts: join'; if of different people, {subject}."
        )
    if guessed["session"]:
        yield (
            f"A number in names like {guessed['session'][0].path} was taken as a session. If it "
            "tells groups of people apart, give each group an entry and labels of its own."
        )


def _whole(name: Name) -> tuple[str, ...]:
    rest = (joined(name.having(role)).casefold() for role in ("session", "task"))
    return (name.labels["subject"], *rest)


def _spell(names: Sequence[Name]) -> None:
    """Labels that differ only in case get the commonest spelling."""
    for role in LABELS[1:]:
        texts = [bf.to_label(joined(name.having(role))) for name in names]
        usual = {text.casefold(): text for text, _ in reversed(Counter(texts).most_common())}
        for name, text in zip(names, texts, strict=True):
            if text:
                name.labels[role] = usual[text.casefold()]
    for name in names:
        name.labels.setdefault("task", UNNAMED_TASK)


def _task_doubts(names: Sequence[Name]) -> Iterator[str]:
    if unnamed := [name for name in names if name.labels["task"] == UNNAMED_TASK]:
        yield f"No task is named in {_paths(unnamed)}. Replace '{UNNAMED_TASK}'."
    people = defaultdict(set)
    unknown = [n for n in names if not any(t.key or _is_task_word(t) for t in n.having("task"))]
    for name in (name for name in unknown if name.having("task")):
        people[name.labels["task"]].add(name.labels["subject"])
    if rare := [task for task, found in people.items() if len(found) == 1]:
        yield f"Taken as tasks, though of one person: {bf.listing(rare)}. Is any a name?"
    elif len(people) > 1:
        yield (
            f"Taken as tasks of the same people: {bf.listing(people)}. If they are groups that "
            "each number their own people, give each an entry and labels of its own."
        )


def _variant_doubts(names: Sequence[Name]) -> Iterator[str]:
    """In ``Berlin/01_rest`` and ``Paris/01_rest``, the other word may tell two people apart."""
    variants = defaultdict(set)
    for name in names:
        known = [token for token in name.having("task") if token.key or _is_task_word(token)]
        others = [token for token in name.having("task") if token not in known]
        if known and others:
            variants[name.labels["subject"], joined(known).casefold()].add(joined(others))
    if found := sorted({word for own in variants.values() if len(own) > 1 for word in own}):
        yield (
            f"Taken as kinds of one task, done by the same people: {bf.listing(found)}. If they "
            "tell people apart, give each an entry and labels of its own."
        )


def _clashes(names: Sequence[Name]) -> list[list[Name]]:
    alike = defaultdict(list)
    for name in names:
        labels = {**name.labels, "run": name.labels.get("run", "x").lstrip("0")}
        alike[frozenset(labels.items())].append(name)
    return [found for found in alike.values() if len(found) > 1]


def _day(name: Name) -> str:
    """As text that sorts by time, if the year comes first or the day does."""
    short = [t for t in name.having(ANY) if t.is_number and len(t.text) == 6]
    dates = [match[0] for t in name.having("date") if (match := DAY.match(t.text))]
    parts = re.split(r"[-_.]", dates[0]) if dates else [token.text for token in short[:1]]
    return "".join(parts[::-1] if parts and len(parts[-1]) == 4 else parts)


def _sessions_from_dates(names: Sequence[Name]) -> Iterator[str]:
    """Visits are counted, since a date in a label would identify."""
    if any("session" in name.labels for name in names):
        return
    if not any(len({_day(name) for name in found} - {""}) > 1 for found in _clashes(names)):
        return
    days = defaultdict(set)
    for name in names:
        days[name.labels["subject"]].add(_day(name))
    for name in names:
        name.labels["session"] = str(sorted(days[name.labels["subject"]]).index(_day(name)) + 1)
    yield "Only dates tell some files apart, so each person's days were numbered as sessions."


def _tell_apart(names: Sequence[Name]) -> Iterator[str]:
    """Of files with the same labels, the plainest keeps them and the others get an ``acq``."""
    marked = []
    for found in _clashes(names):
        for n, name in enumerate(sorted(found, key=lambda name: len(name.tokens))[1:], 1):
            name.labels["acq"] = f"{name.labels.get('acq', '')}other{n}"
            marked.append(name)
    if marked:
        yield (
            f"Labelled like another file, and so given an 'acq': {_paths(marked)}. "
            "Check whose they are, and list copies and processed files under 'ignore'."
        )
    if odd := [name for name in names if name.having(_EXTRA) and name not in marked]:
        yield f"A word in {_paths(odd)} was not understood, and is in no label."


def _paths(names: Sequence[Name]) -> str:
    return bf.listing((name.path for name in names), 3)
