"""Converting, deriving and simulating."""

from __future__ import annotations

import re
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from bidsforge.api.mne_objects import as_file, taking_raws
from bidsforge.checks.grading import regrade
from bidsforge.engine.conversion_plan import plan_conversion
from bidsforge.engine.dataset import Dataset
from bidsforge.engine.derive import run_pipeline
from bidsforge.engine.options import Study
from bidsforge.engine.plan import Maker, Plan
from bidsforge.engine.plugins import Plugin, Registry, choose_plugin
from bidsforge.engine.reruns.settled import Settled
from bidsforge.engine.run import Conversion, Progress, RunOptions, run_plan
from bidsforge.engine.shared.unfetched import require_fetched_sources
from bidsforge.findings import BidsforgeError, suggest
from bidsforge.model import Json, Request, SignalFormat

if TYPE_CHECKING:
    from mne.io import BaseRaw

Location = str | PathLike[str]


def convert(
    source: Location | BaseRaw,
    out: Location,
    *,
    plugin: str | Path | None = None,
    config: Location | None = None,
    options: Json | None = None,
    subject: str | None = None,
    session: str | None = None,
    task: str | None = None,
    datatype: str | None = None,
    signal_format: SignalFormat | None = None,
    keep_identifiers: bool = False,
    dry_run: bool = False,
    overwrite: bool = False,
    validate: bool = True,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    debug: bool = False,
    verify: bool = False,
) -> Conversion:
    """Convert ``source`` into the BIDS dataset ``out``, adding to it if it exists.

    A recording that fails is an outcome of the result. ``BidsforgeError`` is raised, before
    anything is written, when the call or the source as a whole is unusable. ``verify`` then holds
    what was converted against its source, with our readers and with independent ones.
    ``source`` may be an ``mne.io.Raw``, which is converted as it stands in memory.
    """
    out = Path(out)
    if scheduler:  # Its workers have working folders of their own.
        out, config = out.absolute(), config and Path(config).absolute()
        if isinstance(source, str | PathLike) and Path(source).exists():
            source = Path(source).absolute()
    labels = Request(
        Path(),
        subject=subject and subject.removeprefix("sub-"),
        session=session and session.removeprefix("ses-"),
        task=task and task.removeprefix("task-"),
        datatype=datatype,
        keep_identifiers=keep_identifiers,
    )
    overrides = {**(options or {}), **({"signal_format": signal_format} if signal_format else {})}
    with as_file(source) as (location, formats):
        labels = replace(labels, formats=formats)
        registry, site, request = prepare(location, labels, plugin, config, overrides)
        _check_apart(request, out)
        settled = None if overwrite or verify else Settled(request.source, out)
        plan = plan_conversion(registry, site, request, out, debug=debug, settled=settled)
    _refuse_if_unusable(plan)
    result = run_plan(plan, out, RunOptions(jobs, dry_run, overwrite, scheduler, progress), settled)
    if verify and not dry_run:
        from bidsforge.checks.independent.verification import verified

        result = verified(result, plan, Dataset(out, request.options, registry))
    return _finish(result, request.options, validate=validate and not dry_run)


def prepare(
    source: Location,
    labels: Request,
    plugin: str | Path | None,
    config: Location | None,
    overrides: Json,
) -> tuple[Registry, Plugin, Request]:
    """The plugin for ``source``, and the request with its checked options."""
    if scheme := re.match(r"[a-z][a-z0-9+]+(?=://)", str(source)):
        # The address may hold a password, so messages get only its scheme.
        request = replace(labels, source=Path(f"{scheme[0]} database"), url=str(source))
    else:
        request = replace(labels, source=Path(source))
        require_fetched_sources([request.source])
        if not request.source.exists():
            raise BidsforgeError(
                "file.missing", "The source does not exist.", "Check the path.", request.source
            )
    study = Study.load(Path(config) if config else None, [request.source], overrides)
    registry, name = choose_plugin(plugin)
    request = replace(
        request,
        options=study.unchecked,
        study_file=study.path,
        lines=study.document.lines,
        formats=[*labels.formats, *registry.formats],
    )
    name = name or study.options(None, strict=False).get("plugin")
    site = registry.site(name) if name else registry.detect(request)
    assert site.site
    options = study.options(site.site.options_schema, owner=site.name)
    return registry, taking_raws(site), replace(request, options=options)


def _check_apart(request: Request, out: Path) -> None:
    source, target = request.source.resolve(), out.resolve()
    if target.is_relative_to(source):
        cause = "The output lies inside the source, which bidsforge never changes."
    elif source.is_relative_to(target) and source.relative_to(target).parts[0].startswith("sub-"):
        cause = "The source lies among the output's subject folders."
    else:
        return
    raise BidsforgeError("output.unusable", cause, "Choose an output folder elsewhere.", out)


def _refuse_if_unusable(plan: Plan) -> None:
    if not plan.jobs and len(plan.refused) == 1:
        raise BidsforgeError.from_finding(plan.refused[0].finding)


def _finish(result: Conversion, options: Json, *, validate: bool) -> Conversion:
    findings = list(result.findings)
    validate = validate and any(outcome.status != "failed" for outcome in result.outcomes)
    if validate:
        from bidsforge.checks.official import official_findings_with_derivatives

        findings += official_findings_with_derivatives(result.out, of_pipelines=False)
    return replace(result, findings=regrade(findings, options.get("rules", {})), validated=validate)


def open_dataset(root: Location, registry: Registry, options: Json | None = None) -> Dataset:
    root = Path(root)
    if not (root / "dataset_description.json").is_file() and not any(root.glob("sub-*")):
        cause = "This is not a BIDS dataset." if root.exists() else "The dataset does not exist."
        fix = "Name the folder that holds dataset_description.json."
        raise BidsforgeError("dataset.missing", cause, fix, root)
    return Dataset(root, options, registry)


def derive(
    pipeline: str,
    dataset: Location,
    *,
    options: Json | None = None,
    plugin: str | Path | None = None,
    dry_run: bool = False,
    overwrite: bool = False,
    validate: bool = True,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    debug: bool = False,
) -> Conversion:
    """Run ``pipeline`` on ``dataset``, writing ``derivatives/<pipeline>``."""
    registry, _ = choose_plugin(plugin)
    if pipeline not in registry.pipelines:
        failures = [*registry.failures.values(), *registry.pipeline_failures]
        fix = " ".join([suggest(pipeline, registry.pipelines), *map(str, failures)])
        raise BidsforgeError("plugin.unknown", f"No pipeline is named '{pipeline}'.", fix)
    owner, found = registry.pipelines[pipeline]
    checked = Study(overrides=options or {}).options(found.options_schema, common=False)
    maker = Maker(owner.name, found.version or owner.version, registry.files, decodes=False)
    run = RunOptions(jobs, dry_run, overwrite, scheduler, progress)
    result = run_pipeline(
        found,
        replace(maker, code=owner.code),
        open_dataset(Path(dataset).absolute() if scheduler else dataset, registry),
        checked,
        run,
        debug=debug,
    )
    return _finish(result, {}, validate=validate and not dry_run)


def simulate(plugin: str | Path, directory: Location, *, subjects: int = 3, seed: int = 0) -> Path:
    """Write a small release as ``plugin`` expects it, into a new or empty folder."""
    registry, name = choose_plugin(plugin)
    site, directory = registry.site(name or str(plugin)), Path(directory)
    if not site.has("bidsforge_simulate"):
        raise site.fault("it has no simulator", "Add the hook bidsforge_simulate.")
    require_empty(directory)
    directory.mkdir(parents=True, exist_ok=True)
    site.call("bidsforge_simulate", directory=directory, subjects=subjects, seed=seed)
    return directory


def require_empty(directory: Path) -> None:
    if directory.exists() and (not directory.is_dir() or any(directory.iterdir())):
        fix = "Name a new or empty folder."
        raise BidsforgeError(
            "output.unusable", "This exists, and is not an empty folder.", fix, directory
        )
