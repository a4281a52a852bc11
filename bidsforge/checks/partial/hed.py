"""HED schemas that the official validator does not ship, and cannot fetch offline."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from bidsforge.engine.dataset import Dataset
from bidsforge.findings import BidsforgeError, Finding

NOT_CHECKED = "bids.hed-not-checked"
_ROOT = re.compile(rb"<HED\s[^>]*>")
_ASKED = re.compile(r'"version":"([^"]*)","library":"([^"]*)".*Requires net access')


def supplied_schemas(dataset: Dataset) -> list[Path]:
    """Those in the dataset's ``code`` folder, then those that ``hed_schemas`` names."""
    named = [Path(path) for path in dataset.options.get("hed_schemas", ())]
    for path in named:
        if not _published_name(path):
            message = "This is not a HED schema in XML." if path.exists() else "It does not exist."
            raise BidsforgeError("study.invalid", message, "Correct hed_schemas.", path)
    kept = sorted((dataset.root / "code").rglob("HED*.xml"))
    return [*filter(_published_name, kept), *named]


def serving(schemas: Sequence[Path]) -> tuple[list[str], dict[str, str]]:
    """Deno's arguments and environment, with which the validator is given these files."""
    if not schemas:
        return [], {}
    by_name = {_published_name(path): str(path.absolute()) for path in schemas}
    script = Path(__file__).with_suffix(".js")
    return [f"--preload={script.as_uri()}"], {"BIDSFORGE_HED_SCHEMAS": json.dumps(by_name)}


def not_at_hand(issue: Mapping[str, object]) -> Finding | None:
    """What to say in place of an error that only means that there is no network."""
    asked = _ASKED.search(str(issue.get("issueMessage", "")))
    if not asked or issue.get("subCode") != "SCHEMA_LOAD_FAILED":
        return None
    name = _name(asked[2], asked[1])
    return Finding.warning(
        NOT_CHECKED,
        f"HED annotations are not checked, since the schema {name} is not at hand.",
        "Put that file in the dataset's code folder, or name it under hed_schemas.",
        "dataset_description.json",
    )


def _published_name(path: Path) -> str | None:
    """By what the file says of itself, so that it may have any name."""
    try:
        with path.open("rb") as file:
            root = _ROOT.search(file.read(4096))
    except OSError:
        return None
    stated = dict(re.findall(r"(\w+)=[\"']([^\"']*)", root[0].decode("latin-1"))) if root else {}
    return _name(stated.get("library", ""), stated["version"]) if "version" in stated else None


def _name(library: str, version: str) -> str:
    return f"HED_{library}_{version}.xml" if library else f"HED{version}.xml"
