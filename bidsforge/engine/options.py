"""The study file and ``--set``, merged and checked against the plugin's schema."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bidsforge.documents import Document, parse_yaml, read_document
from bidsforge.findings import BidsforgeError
from bidsforge.model import Json
from bidsforge.schema import Schema, bundled_schema

STUDY_FILES = ("bidsforge.yaml", "bidsforge.yml")


def parse_assignments(assignments: Sequence[str]) -> dict[str, Any]:
    """``KEY=VALUE`` pairs as nested options: dots separate keys, and a value is YAML."""
    options: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not (key.strip() and equals):
            message = f"--set {assignment} is not of the form KEY=VALUE."
            raise BidsforgeError("study.invalid", message, "For example: --set line_frequency=50")
        if re.search("[\udc80-\udcff]", assignment):
            message = f"--set {key!a} has a value that is not in this system's encoding."
            raise BidsforgeError("study.invalid", message, "Set PYTHONUTF8=1, or use a study file.")
        value = _assigned_value(text)
        for part in reversed(key.strip().split(".")):
            value = {part: value}
        options = _merged(options, value)
    return options


def _assigned_value(text: str) -> Any:
    try:
        value = parse_yaml(text).data
    except BidsforgeError:
        return text
    # "Study: part 1" and "trial #2" are sentences, whatever YAML makes of them.
    is_structured = text.lstrip().startswith(("{", "[", '"', "'"))
    return (
        value
        if is_structured or not (isinstance(value, str | dict | list) or "#" in text)
        else text
    )


def _merged(base: Json, changes: Json) -> dict[str, Any]:
    result = dict(base)
    for key, value in changes.items():
        both = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        if key == "participants" and isinstance(value, Mapping) and isinstance(base.get(key), str):
            result[key] = {"table": base[key], **value}
        else:
            result[key] = _merged(base[key], value) if both else value
    return result


@dataclass(frozen=True)
class Study:
    """A study file, if there is one, and the options given beside it."""

    path: Path | None = None
    document: Document = field(default_factory=lambda: Document({}))
    overrides: Json = field(default_factory=dict)

    @classmethod
    def load(
        cls, path: Path | None, folders: Sequence[Path], overrides: Json | None = None
    ) -> Study:
        """The file at ``path``, else the first that lies in one of ``folders``."""
        candidates = (folder / name for folder in folders for name in STUDY_FILES)
        path = path or next((candidate for candidate in candidates if candidate.is_file()), None)
        document = read_document(path) if path else Document({})
        if not isinstance(document.data or {}, dict):
            fix = "Write one 'key: value' a line."
            raise document.error("study.invalid", (), "The study file is not a mapping.", fix)
        return cls(path, document, overrides or {})

    @property
    def unchecked(self) -> dict[str, Any]:
        merged = _merged(self.document.data or {}, self.overrides)
        return {key: value for key, value in merged.items() if value is not None}

    def options(
        self,
        schema: Path | Json | None,
        *,
        common: bool = True,
        strict: bool = True,
        partial: bool = False,
        owner: str = "",
    ) -> Json:
        """The checked options, with defaults.

        Unless ``strict``, unknown keys are let through; if ``partial``, none is required. A key
        that is refused as unknown names ``owner``, the plugin that ``schema`` is of.
        """
        own = dict(Schema(schema).rules) if schema else {}
        if partial:
            own.pop("required", None)
        shared = Schema(bundled_schema("study")).rules["properties"] if common else {}
        properties = {**shared, **own.get("properties", {})}
        combined = Schema({**own, "properties": properties, "additionalProperties": not strict})
        given = self.unchecked
        violations = combined.violations(given) if given or "required" in own else []
        # A misspelt key also makes the right one missing; the misspelling is the better clue.
        for violation in sorted(violations, key=lambda v: v.keyword != "additionalProperties"):
            message = f"{violation}."
            if owner and violation.keyword == "additionalProperties" and len(violation.keys) == 1:
                message = f"{violation} of the plugin '{owner}'."
            if (
                violation.keys
                and violation.keys[0] in self.overrides
                and not self._in_file(violation.keys)
            ):
                raise BidsforgeError("study.invalid", f"In --set, {message}", violation.fix)
            raise self.document.error("study.invalid", violation.keys, message, violation.fix)
        defaults = {k: rules["default"] for k, rules in properties.items() if "default" in rules}
        return _merged(deepcopy(defaults), given)

    def _in_file(self, keys: tuple[Any, ...]) -> bool:
        overridden: Any = self.overrides
        for key in keys:
            if not isinstance(overridden, Mapping):
                return False
            if key not in overridden:
                return True
            overridden = overridden[key]
        return False
