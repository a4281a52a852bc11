"""What every site plugin must do, tried on its own simulated release."""

from __future__ import annotations

import pickle
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from bidsforge.api.accounting import unaccounted_files
from bidsforge.api.conversion import prepare, simulate
from bidsforge.engine.fingerprint import digest, paths_in
from bidsforge.engine.plugins import Plugin, choose_plugin
from bidsforge.findings import BidsforgeError, listing
from bidsforge.model import Recording, Request
from bidsforge.readers.codebook_file import load_codebook
from bidsforge.readers.source_folder import find_files
from bidsforge.schema import Schema, check_schema
from bidsforge.testing.trial import (
    CONVERSION_CHECKS,
    CheckResult,
    Trial,
    as_tests,
    by_name,
    checksums,
    differences,
    results,
)

SUBJECTS = 2


class SiteTrial(Trial):
    """A site's simulated release."""

    advisory = ("accounted",)

    def __init__(self, plugin: str | Path, folder: Path) -> None:
        super().__init__(plugin, folder)
        self.registry, name = choose_plugin(plugin)
        self.plugin = self.registry.site(name or str(plugin))

    def write_source(self, folder: Path) -> Path:
        return simulate(self.reference or self.plugin.name, folder, subjects=SUBJECTS)

    def request(self, source: Path) -> Request:
        return prepare(source, Request(Path()), self.reference, None, {})[2]

    def plan(self, source: Path | None = None) -> list[Any]:
        request = self.request(source or self.source)
        items: list[Any] = self.plugin.call("bidsforge_plan", request=request)
        return items


def _schemas(trial: SiteTrial) -> Iterator[str]:
    """Its schemas and codebooks are valid"""
    site = trial.plugin.site
    assert site
    for source in filter(None, (site.options_schema, site.participants_schema, site.qc_schema)):
        schema = Schema(source)
        check_schema(dict(schema.rules), schema.path or "")
        for keyword in ("x-cohort", "x-inclusion"):
            schema.part(keyword)
    for path in trial.plugin.folder.rglob("*codebook*.y*ml") if trial.plugin.folder else ():
        try:
            load_codebook(path)
        except BidsforgeError as error:
            yield str(error)


def _simulation(trial: SiteTrial) -> list[str]:
    """Its simulator gives the same bytes for the same seed"""
    again = checksums(trial.write_source(trial.new_folder()))
    return differences(trial.pristine, again, "differs between two simulations")


@cache
def _other_release(name: str) -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory()
    with suppress(BidsforgeError):  # Another plugin's fault is not this one's.
        simulate(name, folder.name, subjects=1)
    return folder


def _claims(plugin: Plugin, source: Path) -> bool:
    if plugin.site and plugin.site.fallback:
        with suppress(BidsforgeError):
            return prepare(source, Request(Path()), None, None, {})[1].name == plugin.name
        return False
    return bool(plugin.call("bidsforge_detect", request=Request(source)))


def _detection(trial: SiteTrial) -> Iterator[str]:
    """It detects its own release, and no other's"""
    plugin, registry = trial.plugin, trial.registry
    if not _claims(plugin, trial.source):
        yield "It does not recognise its own simulated release."
    if _claims(plugin, trial.new_folder()):
        yield "It claims an empty folder."
    for other in registry.sites.values():
        if other is not plugin and _claims(plugin, Path(_other_release(other.name).name)):
            yield f"It claims the release of '{other.name}'."


def _plan(trial: SiteTrial) -> Iterator[str]:
    """Its plan is deterministic and picklable"""
    first, second = trial.plan(), trial.plan()
    if (digest(first), paths_in(first)) != (digest(second), paths_in(second)):
        yield "Two plans of one release differ."
    for recording in (item for item in first if isinstance(item, Recording)):
        try:
            pickle.loads(pickle.dumps(recording))
        except Exception as error:
            yield f"{recording.name} cannot be sent to a worker: {error}"


def _accounted(trial: SiteTrial) -> Iterator[str]:
    """It passes over no file in silence"""
    if not trial.source.is_dir():
        return
    source = Path(shutil.copytree(trial.source, trial.new_folder() / trial.source.name))
    folders = dict.fromkeys([source, *(path.parent for path in find_files(source))])
    strays = [folder / f"stray{number}.unknown" for number, folder in enumerate(folders)]
    for path in strays:
        path.write_text("Notes of the day.\n")
    silent = set(unaccounted_files(trial.request(source), trial.plan(source)))
    if passed_over := [path.relative_to(source).as_posix() for path in strays if path in silent]:
        yield (
            f"No finding names these added files: {listing(passed_over, 3)}. Pass the plan "
            "through bidsforge.with_unused_files."
        )


CHECKS = by_name(_schemas, _simulation, _detection, _plan, _accounted) | CONVERSION_CHECKS


def check_plugin(plugin: str | Path) -> Iterator[CheckResult]:
    """Every check's result, as it becomes known."""
    return results(partial(SiteTrial, plugin), CHECKS)


def conformance_tests(plugin: str | Path) -> Callable[..., None]:
    """The checks as one pytest test each: ``test_conformance = conformance_tests("name")``."""
    return as_tests(partial(SiteTrial, plugin), CHECKS)
