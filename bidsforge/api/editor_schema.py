"""The schema by which an editor completes a study file."""

from __future__ import annotations

import json
import os
import tempfile
from pathlib import Path
from typing import Any

from bidsforge.model import Json
from bidsforge.schema import Schema, bundled_schema


def whole_schema(options: Path | Json) -> dict[str, Any]:
    """The common keys, a plugin's own and those of a codebook, in one schema without links."""
    common, own = Schema(bundled_schema("study")).rules, Schema(options).rules
    codebook = dict(Schema(bundled_schema("codebook")).rules)
    definitions = {**codebook.pop("$defs"), **common.get("$defs", {}), **own.get("$defs", {})}
    del codebook["$schema"]
    properties = {**common["properties"], **own.get("properties", {})}
    if "codebook" in properties:
        properties["codebook"] = {**properties["codebook"], "anyOf": [{"type": "string"}, codebook]}
    return {**common, "properties": properties, "$defs": definitions}


def schema_line(plugin: str, options: Path | Json) -> str:
    """The comment that names the schema, which is kept in the user's cache, not in the source."""
    text = json.dumps(whole_schema(options), indent=2)
    try:
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bidsforge"
        cache.mkdir(parents=True, exist_ok=True)
        path = _save(text, cache, plugin)
    except (OSError, RuntimeError):
        path = _save(text, Path(tempfile.mkdtemp(prefix="bidsforge-")), plugin)
    return f"# yaml-language-server: $schema={path.absolute().as_uri()}\n"


def _save(text: str, folder: Path, plugin: str) -> Path:
    """Renamed into place, since an editor or another draft may be reading it."""
    unfinished = folder / f"{plugin}.{os.getpid()}.tmp"
    unfinished.write_text(text, encoding="utf-8")
    return unfinished.replace(folder / f"{plugin}.schema.json")
