"""A path as a row of words, numbers and dates, each of which comes to have a role."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from bidsforge_generic.drafting import words

_YEAR, _MONTH, _DAY = r"(?:19|20)\d\d", r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_MONTH_NAME = "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DAYS = (
    rf"{_YEAR}[-_.]{_MONTH}[-_.]{_DAY}|{_DAY}[-_.]{_DAY}[-_.]{_YEAR}|{_YEAR}{_MONTH}{_DAY}",
    rf"{_YEAR}[-_]?{_MONTH_NAME}[-_]?{_DAY}|{_DAY}[-_]?{_MONTH_NAME}[-_]?{_YEAR}",
)
_TIME = r"[-_ T]?[0-2]\d(?:[-_.h][0-5]\d[-_.][0-5]\d(?:\.\d+)?|h[0-5]\d|[0-5]\d[0-5]\d)"
DAY = re.compile("|".join(_DAYS))
_DATE = re.compile(rf"(?:{DAY.pattern})(?:{_TIME})?(?!\d)")
_FIELD = re.compile(rf"({_DATE.pattern}|[^\W_]+)")
_NUMBERED = re.compile(r"(\D*)([0-9]+)")
#: The role of a token that differs between files and labels none of them.
ANY = "*"


@dataclass(eq=False)
class Token:
    """``gap`` is the punctuation before it, and ``key`` what says its role, as ``run`` in ``run2``.

    ``level`` counts the folders above it, and is -1 in the file's own name.
    """

    gap: str
    text: str
    level: int
    role: str = ""
    key: str = ""
    is_word: bool = False

    @property
    def kind(self) -> str:
        return self.role or ("word" if self.is_word else "number" if self.is_number else "code")

    @property
    def is_number(self) -> bool:
        return self.text.isascii() and self.text.isdigit()

    @property
    def folded(self) -> str:
        return self.text.casefold()

    @property
    def prefix(self) -> str:
        """The letters before the first digit."""
        return re.split(r"\d", self.folded, maxsplit=1)[0]

    @property
    def digits(self) -> str:
        return re.sub(r"[^0-9]", "", self.text)


@dataclass(eq=False)
class Name:
    """One file. ``ending`` is what follows the last token."""

    path: str
    tokens: list[Token]
    ending: str
    labels: dict[str, str] = field(default_factory=dict)

    def having(self, role: str) -> list[Token]:
        return [token for token in self.tokens if token.role == role]


#: Files whose tokens are of the same kinds, in the same order.
Shape = Sequence[Name]
#: The kinds of id in a study, each as its letters and its number of digits.
Series = set[tuple[str, int]]


def parse_names(paths: Sequence[str], annotations: Sequence[str] = ()) -> list[Name]:
    """``annotations`` are the paths of files that go with these, and show where an id ends."""
    fields = {text.casefold() for path in paths for text in _FIELD.findall(path)}
    scored = {text.casefold() for path in annotations for text in _FIELD.findall(path)} - fields
    # A scorer's initial may stand where the recording's name has another character.
    stems = {text[:-1] for text in scored if re.search(r"\d[a-z]{2}$", text)}
    series = _series(fields)
    return [_parse(path, series, stems) for path in paths]


def shapes_of(names: Iterable[Name]) -> list[Shape]:
    """The commonest first, and of those the plainest."""
    shapes = defaultdict(list)
    for name in names:
        shapes[tuple((token.level, token.kind) for token in name.tokens)].append(name)
    return sorted(shapes.values(), key=lambda shape: (-len(shape), len(shape[0].tokens)))


def columns_of(shape: Shape) -> list[Sequence[Token]]:
    return list(zip(*(name.tokens for name in shape), strict=True))


def distinct(column: Iterable[Token]) -> int:
    return len({token.folded for token in column})


def _parse(path: str, series: Series, stems: Collection[str]) -> Name:
    stem = re.sub(r"\.\w+(\.gz)?$", "", path)
    parts = _FIELD.split(stem)
    tokens: list[Token] = []
    level = 0
    for gap, text in zip(parts[::2], parts[1::2], strict=False):
        level += gap.count("/")
        token = Token(gap, text, -1 if level == stem.count("/") else level)
        if _DATE.fullmatch(text):
            token.role = "date"
            tokens.append(token)
        elif tokens and _take_as_label(tokens[-1], token):
            continue
        elif text[:-1].casefold() in stems:
            tokens += [Token(gap, text[:-1], token.level), Token("", text[-1], token.level, "?")]
        else:
            for n, piece in enumerate(_pieces(text)):
                is_component = _is_component(piece, path, series)
                tokens.append(_token("" if n else gap, piece, token.level, is_component))
    return Name(path, tokens, parts[-1] + path[len(stem) :])


def _take_as_label(key: Token, label: Token) -> bool:
    """Make one token of ``sub`` and ``-01``, and of a folder's ``Group`` and ``2``."""
    if key.role or "/" in label.gap:
        return False
    whole = key.text + label.gap + label.text
    if key.level >= 0 and len(label.text) == 1 and words.GROUP.fullmatch(whole):
        key.text, key.is_word = whole, label.is_word
        return True
    role = _role_of(key.text) if label.is_number else None
    if label.gap == "-" and not (key.folded == "task" and label.is_number):
        role = role or words.BIDS_KEYS.get(key.folded)
    if role:
        key.key, key.text, key.role, key.is_word = key.text + label.gap, label.text, role, False
    return bool(role)


def _role_of(key: str) -> str | None:
    return next((role for role, keys in words.KEYS.items() if keys.fullmatch(key)), None)


def _token(gap: str, text: str, level: int, is_component: bool) -> Token:
    match = _NUMBERED.fullmatch(text)
    if match and (role := _role_of(match[1])):
        return Token(gap, match[2], level, role, match[1])
    is_word = not re.search(r"[0-9]", text) or bool(words.TASK.fullmatch(text))
    return Token(gap, text, level, is_word=is_word or is_component)


def _series(fields: Iterable[str]) -> Series:
    matches = (_NUMBERED.fullmatch(text) for text in fields if not words.COMPONENT.fullmatch(text))
    return {(match[1].casefold(), len(match[2])) for match in matches if match and match[1]}


def _is_component(text: str, path: str, series: Series) -> bool:
    """``P3`` is a task, unless other paths have ids like it and this one has no other."""
    if not words.COMPONENT.fullmatch(text):
        return False
    letter = text[0].casefold()
    has_id = any(own == letter for own, _ in _series(_FIELD.findall(path)))
    return has_id or not {(letter, len(text) - 1), (letter, len(text))} & series


def _pieces(text: str) -> Iterator[str]:
    """``S01R02`` and ``rest01`` are two tokens each. An id such as ``AB12CD`` stays whole."""
    pieces = re.findall(r"\D*[0-9]+|\D+", text)
    head = _NUMBERED.fullmatch(pieces[0])
    is_plain = head and (not head[1] or _role_of(head[1]) or words.PERSON.fullmatch(head[1]))
    if not all(_stands_alone(piece, bool(is_plain)) for piece in pieces[1:]):
        pieces = [text]
    for piece in pieces:
        match = _NUMBERED.fullmatch(piece)
        is_two = match and len(match[1]) > 2 and _is_whole_word(match[1])
        yield from (
            match.groups() if match and is_two and not words.GROUP.fullmatch(piece) else [piece]
        )


def _is_whole_word(letters: str) -> bool:
    kinds = (words.TASK, words.NO_MEANING, words.SESSION)
    return letters.lower() != "task" and any(kind.fullmatch(letters) for kind in kinds)


def _stands_alone(piece: str, follows_an_id: bool) -> bool:
    letters = piece.rstrip("0123456789")
    if letters == piece:
        return words.is_known(piece) and (follows_an_id or len(piece) > 2) and len(piece) > 1
    is_short_key = words.VISIT.fullmatch(letters) or words.RUN.fullmatch(letters)
    return bool(_role_of(letters) or _is_whole_word(letters) or (follows_an_id and is_short_key))


def joined(tokens: Iterable[Token]) -> str:
    """The tokens' text, without those that only repeat others."""
    return "".join({token.folded: token.text for token in tokens}.values())
