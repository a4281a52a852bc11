"""The official BIDS validator, run offline."""

from __future__ import annotations

import json
import os
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from importlib import util
from pathlib import Path
from typing import Any

from bidsforge.checks.adoption.validator_config import configured
from bidsforge.checks.partial import hed
from bidsforge.checks.partial.stand_ins import with_stand_ins
from bidsforge.engine.ledger import Ledger
from bidsforge.findings import Finding, Severity, plural

_FIX = "See the BIDS specification for this file."


def official_findings(root: Path, *hed_schemas: Path) -> list[Finding]:
    """Its issues under the rule ``bids.<CODE>``. Missing recommended fields are only notes."""
    for_deno, served = hed.serving(hed_schemas)
    try:
        with configured(root) as (arguments, of_config), with_stand_ins(root) as (view, unread):
            command, environment = [*_command(view, for_deno), *arguments], _environment() | served
            done = subprocess.run(command, capture_output=True, env=environment, check=False)
        issues = json.loads(done.stdout)["issues"]
    except (OSError, ImportError) as error:
        return [_not_run(str(error))]
    except (ValueError, KeyError):
        return [_not_run(done.stderr.decode(errors="replace").strip().partition("\n")[0][:300])]
    heeded = (issue for issue in issues["issues"] if issue.get("severity") != "ignore")
    findings = {*of_config, *(_finding(issue, issues["codeMessages"]) for issue in heeded)}
    withheld = {finding.path for finding in unread}
    findings = {*unread, *(finding for finding in findings if finding.path not in withheld)}
    ordered = sorted(findings, key=lambda f: (f.path, f.rule, f.row or 0, f.message))
    return [*(f for f in ordered if f.severity != "info"), *_one_note_a_field(ordered)]


def _one_note_a_field(findings: Sequence[Finding]) -> Iterator[Finding]:
    """It reports some twenty absent fields for every recording."""
    notes = defaultdict(list)
    for finding in findings:
        if finding.severity == "info":
            notes[finding.rule, finding.message].append(finding)
    for first, *others in notes.values():
        also = f" So it is for {plural(len(others), 'other file')}." if others else ""
        yield replace(first, message=first.message + also)


def official_findings_with_derivatives(
    root: Path, *hed_schemas: Path, of_pipelines: bool = True
) -> list[Finding]:
    """Also for the derivatives that bidsforge wrote; other people's need not be BIDS."""
    findings = official_findings(root, *hed_schemas)
    for folder in sorted(root.glob("derivatives/*/")):
        prefix = f"derivatives/{folder.name}"
        if Ledger(root).has_entries(prefix) or (of_pipelines and Ledger(folder).has_entries()):
            found = official_findings(folder, *hed_schemas)
            findings += [replace(f, path=f"{prefix}/{f.path}") for f in found]
    return findings


def _command(root: Path, for_deno: Sequence[str] = ()) -> list[str]:
    """Its own launcher allows network and write access, which this one withholds."""
    from deno import find_deno_bin

    package = util.find_spec("bids_validator_deno")
    if package is None or package.origin is None:
        raise ImportError("bids-validator-deno is not installed")
    allowed = [
        "--allow-read",
        "--allow-env",
        *(["--allow-sys=osRelease"] if sys.platform == "win32" else []),
    ]
    bundle = str(Path(package.origin).with_name("bids-validator.js"))
    deno = [os.fsdecode(find_deno_bin()), "run", "--no-prompt", "--no-config", *allowed]
    return [*deno, *for_deno, bundle, str(root.absolute()), "--format", "json", "--max-rows", "-1"]


def _environment() -> dict[str, str]:
    return {**os.environ, "DENO_NO_UPDATE_CHECK": "1", "NO_COLOR": "1"}


def _not_run(cause: str) -> Finding:
    message = f"The official validator did not finish: {cause or 'it gave no result'}."
    return Finding.error(
        "bids.not-run", message, "Run bids-validator-deno on the dataset to see why."
    )


def _finding(issue: Mapping[str, Any], messages: Mapping[str, str]) -> Finding:
    if unchecked := hed.not_at_hand(issue):
        return unchecked
    code, detail = issue["code"], issue.get("subCode")
    severity: Severity = "error" if issue.get("severity") == "error" else "warning"
    message = " ".join(messages.get(code, code).split())
    if code.endswith("_RECOMMENDED") and detail and severity != "error":
        severity, message = "info", f"The recommended field {detail} is absent."
    else:
        specific = " ".join(str(issue.get("issueMessage", "")).split("\n\n")[0].split())[:300]
        extra = ": ".join(filter(None, (detail, specific)))
        message = f"{message} ({extra})" if extra else message
    return Finding(
        f"bids.{code}",
        severity,
        message,
        _FIX,
        path=str(issue.get("location", "")).lstrip("/"),
        row=issue.get("line"),
        detail=detail,
    )
