"""Options that several commands share."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Option

Plugin = Annotated[str | None, Option(metavar="NAME", help="An installed plugin, or a .py file.")]
Config = Annotated[Path | None, Option(metavar="FILE", help="A study file (bidsforge.yaml).")]
Set = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="Set one option.")]
Jobs = Annotated[
    int | None, Option(min=1, metavar="N", help="Processes to use; all cores by default.")
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
DryRun = Annotated[bool, Option("--dry-run", help="Show source and target; write nothing.")]
Overwrite = Annotated[
    bool, Option("--overwrite", help="Redo everything, replacing hand edits and others' files.")
]
NoValidate = Annotated[bool, Option("--no-validate", help="Skip the official validator.")]
KeepIdentifiers = Annotated[bool, Option("--keep-identifiers", help="Do not de-identify.")]
Verbose = Annotated[bool, Option("--verbose", "-v", help="List every finding.")]
