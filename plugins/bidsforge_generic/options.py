"""The plugin's options schema, put together from one file a subject."""

from __future__ import annotations

import json
from typing import Any

import bidsforge as bf

_PARTS = ("options", "alignment", "streams", "imaging")


def options_schema() -> dict[str, Any]:
    """An entry of ``recordings`` may repeat any setting that is not marked ``x-whole-study``."""
    parts = [json.loads(bf.bundled_schema(f"generic/{name}").read_bytes()) for name in _PARTS]
    properties = {key: rules for part in parts for key, rules in part["properties"].items()}
    entry = properties["recordings"]["items"]["anyOf"][1]["properties"]
    entry.update({k: rules for k, rules in properties.items() if not rules.get("x-whole-study")})
    return {**parts[0], "properties": properties}
