"""The plugin's options schema, put together from one file a subject."""

from __future__ import annotations

import json
from functools import cache
from typing import Any

import bidsforge as bf
from bidsforge_generic.patterns import ENTITIES

_PARTS = ("options", "alignment", "streams", "imaging")
#: Keys of every plugin that an entry or an exception may set too.
ENGINE_KEYS = ("signal_format", "allow_truncated")
#: Keys for images that an exception may set for a visit.
_VISIT_KEYS = ("series", "defaced", "deface", "same_person")


def _read(name: str) -> Any:
    return json.loads(bf.bundled_schema(name).read_bytes())


@cache
def repeatable_keys() -> dict[str, Any]:
    """The settings that are not marked ``x-whole-study``, with their rules."""
    own = (item for name in _PARTS for item in _read(f"generic/{name}")["properties"].items())
    shared = {key: _read("study")["properties"][key] for key in ENGINE_KEYS}
    return {key: rules for key, rules in own if not rules.get("x-whole-study")} | shared


def _or_null(keys: dict[str, Any]) -> dict[str, Any]:
    return {key: {"anyOf": [rules, {"type": "null"}]} for key, rules in keys.items()}


def options_schema() -> dict[str, Any]:
    """An entry of ``recordings`` or ``exceptions`` may repeat a setting, or undo it with null."""
    parts = [_read(f"generic/{name}") for name in _PARTS]
    properties = {key: rules for part in parts for key, rules in part["properties"].items()}
    alignment = properties["alignment"]
    alignment = {**alignment, "properties": _or_null(alignment["properties"])}
    repeated = _or_null(repeatable_keys() | {"alignment": alignment})
    properties["recordings"]["items"]["anyOf"][1]["properties"].update(repeated)
    label = {"type": ["string", "integer"]}
    selector = {"type": [*label["type"], "array"], "items": label, "minItems": 1}
    properties["exceptions"]["items"]["properties"] = {
        **repeated,
        **{key: properties[key] for key in _VISIT_KEYS if key in properties},
        **dict.fromkeys(ENTITIES, selector),
    }
    return {**parts[0], "properties": properties}
