"""Reading and checking a codebook."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from bidsforge.documents import Document, read_document
from bidsforge.events.codebooks.codebook import PLACEHOLDER, Codebook, Codes, Rule
from bidsforge.findings import suggest
from bidsforge.schema import Schema, bundled_schema

Problem = tuple[tuple[Any, ...], str, str]
_SURELY_MILLISECONDS = 200


def load_codebook(source: Path | Mapping[str, Any] | Document) -> Codebook:
    """A codebook from a YAML file or a mapping. A mistake is refused with its line."""
    if isinstance(source, Path):
        source = read_document(source)
    document = source if isinstance(source, Document) else Document(source)
    for violation in Schema(bundled_schema("codebook")).violations(document.data):
        raise document.error("codebook.invalid", violation.keys, f"{violation}.", violation.fix)
    codebook = Codebook.parse(document.data)
    for problem in _problems(document.data, codebook):
        raise document.error("codebook.invalid", *problem)
    return codebook


def _problems(data: Mapping[str, Any], codebook: Codebook) -> Iterator[Problem]:
    if not (codebook.rules or codebook.spans or codebook.ignore):
        yield (), "The codebook has no entry.", "Add 'codes' or 'events'."
    yield from _backward_ranges(("ignore",), codebook.ignore)
    places: list[tuple[str, Any]] = [("codes", code) for code in data.get("codes", ())]
    places += [(key, n) for key in ("events", "spans") for n in range(len(data.get(key, ())))]
    for keys, rule in zip(places, (*codebook.rules, *codebook.spans), strict=True):
        yield from _rule_problems(keys, rule)
        known = [*rule.columns(), "value"]
        for name, _ in PLACEHOLDER.findall(rule.trial_type or ""):
            if name not in known:
                yield (*keys, "trial_type"), f"No column is named '{name}'.", suggest(name, known)
    names = codebook.column_names()
    used: list[tuple[tuple[Any, ...], str]] = [
        (("columns", name), name) for name in codebook.columns if name != "trial_type"
    ]
    used += [
        (("impossible", n, name), name) for n, c in enumerate(codebook.impossible) for name in c
    ]
    for place, name in used:
        if name not in names:
            yield place, f"No entry makes the column '{name}'.", suggest(name, names)


def _rule_problems(keys: tuple[Any, ...], rule: Rule) -> Iterator[Problem]:
    if not (rule.codes or rule.span or rule.digits or rule.bits):
        yield keys, "This entry takes no code.", "Add 'code', 'range', 'map', 'digits' or 'bits'."
    yield from _backward_ranges((*keys, "range"), frozenset([rule.span] if rule.span else []))
    yield from _backward_ranges(keys, rule.codes | rule.until)
    if rule.index and not rule.span:
        yield (*keys, "index"), "An index counts through a range.", "Add 'range'."
    if rule.followed_by and not rule.within:
        yield keys, "'followed_by' needs a time limit.", "Add 'within', in seconds."
    for n, part in enumerate(rule.followed_by):
        yield from _rule_problems((*keys, "followed_by", n), part)
    if rule.response:
        yield from _rule_problems((*keys, "response"), rule.response)
        yield from _window_problems((*keys, "response", "within"), rule.response)


def _backward_ranges(keys: tuple[Any, ...], codes: Codes) -> Iterator[Problem]:
    if any(isinstance(code, tuple) and code[0] > code[1] for code in codes):
        yield keys, "The range runs backwards.", "Put the smaller code first."


def _window_problems(keys: tuple[Any, ...], response: Rule) -> Iterator[Problem]:
    if response.earliest >= response.within:
        yield keys, "The window ends before it begins.", "Put the earlier time first."
    if response.within >= _SURELY_MILLISECONDS:
        message = f"A response {response.within:g} s after its stimulus is not plausible."
        yield keys, message, f"Give seconds: {response.within:g} ms is {response.within / 1000:g}."
