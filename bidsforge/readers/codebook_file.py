"""Reading and checking a codebook."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from bidsforge.documents import Document, read_document
from bidsforge.events.codebooks.codebook import PLACEHOLDER, Codebook, Rule
from bidsforge.findings import suggest
from bidsforge.schema import Schema, bundled_schema

Problem = tuple[tuple[Any, ...], str, str]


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
    if not codebook.rules:
        yield (), "The codebook has no entry.", "Add 'codes' or 'events'."
    places: list[tuple[str, Any]] = [("codes", code) for code in data.get("codes", ())]
    places += [("events", n) for n in range(len(data.get("events", ())))]
    for keys, rule in zip(places, codebook.rules, strict=True):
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
    if rule.span and rule.span[0] > rule.span[1]:
        yield (*keys, "range"), "The range runs backwards.", "Put the smaller code first."
    if rule.index and not rule.span:
        yield (*keys, "index"), "An index counts through a range.", "Add 'range'."
    if rule.followed_by and not rule.within:
        yield keys, "'followed_by' needs a time limit.", "Add 'within', in seconds."
    for n, part in enumerate(rule.followed_by):
        yield from _rule_problems((*keys, "followed_by", n), part)
