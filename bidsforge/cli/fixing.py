"""The command that mends a dataset."""

from typing import Annotated

from typer import Option

import bidsforge
from bidsforge.cli import parameters as p
from bidsforge.cli.checking import Dataset
from bidsforge.cli.terminal import say, say_findings, write
from bidsforge.findings import plural
from bidsforge.report.text import printable


def fix(
    dataset: Dataset,
    apply: Annotated[bool, Option("--apply", help="Write the changes.")] = False,
    config: p.Config = None,
    verbose: p.Verbose = False,
) -> None:
    """Show as a diff what has exactly one right answer, and mend it with --apply."""
    result = bidsforge.fix(dataset, apply=apply, config=config)
    lines = result.diff().split("\n")
    write("\n".join("\t".join(map(printable, line.split("\t"))) for line in lines))
    if result.findings:
        say("These need your word, and are left as they are:")
        say_findings(result.findings, verbose=verbose)
    files = plural(len(result.changes), "file")
    if not result.changes:
        say("Nothing to mend.")
    else:
        say(f"Mended {files}." if apply else f"--apply would mend {files}. Nothing was changed.")
