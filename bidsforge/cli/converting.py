"""Commands that write datasets."""

import itertools
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Exit, Option

import bidsforge
from bidsforge.cli import parameters as p
from bidsforge.cli.grid import grid_lines
from bidsforge.cli.terminal import DEBUG, progress_bar, say, say_findings, show
from bidsforge.findings import plural
from bidsforge.report.text import coverage_lines, tally

if TYPE_CHECKING:
    from bidsforge.engine.run import Conversion

Label = Annotated[
    str | None, Option(metavar="LABEL", help="Select within a release, or name a file.")
]


def convert(
    source: Annotated[str, Argument(help="A release folder, one recording, or a database.")],
    out: Annotated[Path, Argument(help="The BIDS dataset to create or add to.")],
    plugin: p.Plugin = None,
    config: p.Config = None,
    assignments: p.Set = None,
    dry_run: p.DryRun = False,
    subject: Label = None,
    session: Label = None,
    task: Label = None,
    datatype: Annotated[str | None, Option(metavar="TYPE", help="eeg, ieeg, meg, ...")] = None,
    signal_format: Annotated[
        Literal["native", "brainvision"] | None, Option(help="Keep the format, or transcode.")
    ] = None,
    jobs: p.Jobs = None,
    scheduler: p.Scheduler = None,
    keep_identifiers: p.KeepIdentifiers = False,
    overwrite: p.Overwrite = False,
    no_validate: p.NoValidate = False,
    verbose: p.Verbose = False,
    verify: Annotated[
        bool, Option("--verify", help="Then compare with the source, with independent readers too.")
    ] = False,
) -> None:
    """Convert a release or one recording to BIDS."""
    from bidsforge.checks.free_text import has_free_text
    from bidsforge.engine.options import parse_assignments
    from bidsforge.engine.pool import available_cores

    with progress_bar("Converting") as progress:
        result = bidsforge.convert(
            source,
            out,
            plugin=plugin,
            config=config,
            options=parse_assignments(assignments or ()),
            subject=subject,
            session=session,
            task=task,
            datatype=datatype,
            signal_format=signal_format,
            keep_identifiers=keep_identifiers,
            dry_run=dry_run,
            overwrite=overwrite,
            validate=not no_validate,
            jobs=jobs or available_cores(),
            scheduler=scheduler,
            progress=progress,
            debug=DEBUG.get(),
            verify=verify,
        )
    _report(result, dry_run=dry_run, verbose=verbose)
    if not (dry_run or keep_identifiers) and has_free_text(out):
        say(f"It has free text. Before you publish, look for names with: bidsforge review {out}")
    raise Exit(0 if result.ok else 1)


def derive(
    pipeline: Annotated[str, Argument(help="See 'bidsforge plugins list'.")],
    dataset: Annotated[Path, Argument(help="A raw BIDS dataset.")],
    plugin: p.Plugin = None,
    assignments: p.Set = None,
    dry_run: p.DryRun = False,
    jobs: p.Jobs = None,
    scheduler: p.Scheduler = None,
    overwrite: p.Overwrite = False,
    no_validate: p.NoValidate = False,
    verbose: p.Verbose = False,
) -> None:
    """Run an analysis pipeline, writing derivatives/PIPELINE."""
    from bidsforge.engine.options import parse_assignments
    from bidsforge.engine.pool import available_cores

    with progress_bar("Deriving") as progress:
        result = bidsforge.derive(
            pipeline,
            dataset,
            plugin=plugin,
            options=parse_assignments(assignments or ()),
            dry_run=dry_run,
            overwrite=overwrite,
            validate=not no_validate,
            jobs=jobs or available_cores(),
            scheduler=scheduler,
            progress=progress,
            debug=DEBUG.get(),
        )
    _report(result, dry_run=dry_run, verbose=verbose)
    raise Exit(0 if result.ok else 1)


def simulate(
    plugin: Annotated[str, Argument(help="The plugin whose release to imitate.")],
    directory: Annotated[Path, Argument(metavar="DIR", help="A new or empty folder.")],
    subjects: Annotated[int, Option(min=1, metavar="N", help="How many people.")] = 3,
    seed: Annotated[
        int, Option(min=0, metavar="N", help="The same seed gives the same bytes.")
    ] = 0,
) -> None:
    """Write a small made-up release in a plugin's real layout."""
    bidsforge.simulate(plugin, directory, subjects=subjects, seed=seed)
    show(f"Simulated {plugin} in {directory}")


def demo(
    directory: Annotated[
        Path | None, Argument(metavar="[DIR]", help="A new or empty folder.")
    ] = None,
    plugin: Annotated[
        str, Option(metavar="NAME", help="The release to imitate.")
    ] = "cogitate-ieeg",
) -> None:
    """Simulate a release, convert it and validate it."""
    from bidsforge.api.conversion import require_empty
    from bidsforge.report.render import render, verdict

    names = (Path(f"bidsforge-demo-{n}" if n > 1 else "bidsforge-demo") for n in itertools.count(1))
    directory = directory or next(name for name in names if not name.exists())
    require_empty(directory)
    say(f"Simulating a small release for {plugin}")
    source = bidsforge.simulate(plugin, directory / "source")
    with progress_bar("Converting") as progress:
        result = bidsforge.convert(
            source, directory / "bids", plugin=plugin, validate=False, progress=progress
        )
    say_findings(finding for finding in result.findings if finding.severity == "error")
    show(f"{_summary(result)}, with {plural(len(result.findings), 'note')} on what was mended")
    say("Validating, and comparing with the source")
    validation = bidsforge.validate(result.out, plugin=plugin, source=source)
    (directory / "report.html").write_bytes(render(validation, "html").encode())
    say_findings(finding for finding in validation.findings if finding.severity == "error")
    show(verdict(validation))
    show(f"  The raw release:  {source}")
    show(f"  The BIDS dataset: {result.out}")
    show(f"  The report:       {directory / 'report.html'}")
    show(f"To read those notes: bidsforge convert {source} {directory / 'again'}")
    raise Exit(0 if result.ok and validation.ok else 1)


def _report(result: "Conversion", *, dry_run: bool, verbose: bool) -> None:
    # What the official validator only advises is left to 'validate'.
    official = [f for f in result.findings if f.rule.startswith("bids.")]
    shown = (
        f
        for f in result.findings
        if verbose or f.severity == "error" or not f.rule.startswith("bids.")
    )
    say_findings(shown, verbose=verbose)
    for outcome in result.outcomes:
        reason = f" ({outcome.reason})" if outcome.reason else ""
        if dry_run:
            status = "" if outcome.status == "planned" else f" ({outcome.status})"
            show(f"{outcome.source or '(generated)'} -> {outcome.target}{status}{reason}")
        elif outcome.status == "updated":
            say(f"Updated {outcome.target}{reason}")
        for line in outcome.traceback.splitlines() if DEBUG.get() else ():
            say(line)
    for line in grid_lines(result.outcomes) if dry_run else ():
        say(line)
    (say if dry_run else show)(_summary(result))
    for line in coverage_lines(result.readers, result.second_opinion):
        show(line)
    if result.validated:
        more = (
            " ('bidsforge validate' lists them)"
            if any(f.severity == "warning" for f in official)
            else ""
        )
        show(f"Official BIDS validator: {tally(official)}{more}")


def _summary(result: "Conversion") -> str:
    counts = Counter(outcome.status for outcome in result.outcomes)
    statuses = ", ".join(f"{count} {status}" for status, count in sorted(counts.items()))
    return f"{result.out}: {statuses} (plugin {result.plugin})"
