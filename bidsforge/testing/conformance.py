"""What every site plugin must do, tried on its own simulated release."""

from __future__ import annotations

import gzip
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from bidsforge.api.conversion import convert, prepare, simulate
from bidsforge.api.validation import validate
from bidsforge.checks.suite import Validation
from bidsforge.engine.fingerprint import digest, paths_in
from bidsforge.engine.plugins import Plugin, choose_plugin
from bidsforge.engine.run import Conversion
from bidsforge.findings import BidsforgeError, Finding, as_finding
from bidsforge.modalities.staging import file_checksum
from bidsforge.model import Recording, Request
from bidsforge.readers.codebook_file import load_codebook
from bidsforge.schema import Schema, check_schema
from bidsforge.testing.recordings import PLANTED_IDENTIFIERS

SUBJECTS = 2


@dataclass(frozen=True)
class CheckResult:
    """One check passes when it has no problems."""

    name: str
    title: str
    problems: list[str]


class Trial:
    """One plugin's release and dataset, each made once, when a check first needs it."""

    def __init__(self, plugin: str | Path, folder: Path) -> None:
        self.reference, self.folder = plugin, folder
        self.registry, name = choose_plugin(plugin)
        self.plugin = self.registry.site(name or str(plugin))

    def run(self, name: str) -> CheckResult:
        check = CHECKS[name]
        try:
            problems = list(dict.fromkeys(check(self)))
        except Exception as error:
            problems = [str(as_finding(error))]
        return CheckResult(name, check.__doc__ or "", problems)

    def simulate(self, name: str) -> Path:
        folder = Path(tempfile.mkdtemp(prefix=name, dir=self.folder))
        return simulate(self.reference, folder, subjects=SUBJECTS)

    @property
    def source(self) -> Path:
        return self._first[0]

    @property
    def pristine(self) -> dict[str, str]:
        return self._first[1]

    @cached_property
    def _first(self) -> tuple[Path, dict[str, str]]:
        source = self.simulate("source")
        return source, _checksums(source)

    def plan(self) -> list[Any]:
        _, _, request = prepare(self.source, Request(Path()), self.reference, None, {})
        items: list[Any] = self.plugin.call("bidsforge_plan", request=request)
        return items

    @cached_property
    def conversion(self) -> Conversion:
        return convert(self.source, self.folder / "bids", plugin=self.reference, validate=False)

    @property
    def dataset(self) -> Path:
        return self.conversion.out

    @cached_property
    def validation(self) -> Validation:
        return validate(self.dataset, plugin=self.reference, source=self.source)

    def errors(self, wanted: Callable[[Finding], bool]) -> Iterator[str]:
        found = (f for f in self.validation.findings if f.severity == "error" and wanted(f))
        return (f"{finding.rule}: {finding}" for finding in found)


def _checksums(root: Path) -> dict[str, str]:
    files = (path for path in sorted(root.rglob("*")) if path.is_file())
    return {path.relative_to(root).as_posix(): file_checksum(path) for path in files}


def _differences(a: dict[str, str], b: dict[str, str], what: str) -> list[str]:
    return [f"{name} {what}" for name in sorted(a | b) if a.get(name) != b.get(name)]


def _schemas(trial: Trial) -> Iterator[str]:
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


def _simulation(trial: Trial) -> list[str]:
    """Its simulator gives the same bytes for the same seed"""
    again = _checksums(trial.simulate("again"))
    return _differences(trial.pristine, again, "differs between two simulations")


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


def _detection(trial: Trial) -> Iterator[str]:
    """It detects its own release, and no other's"""
    plugin, registry = trial.plugin, trial.registry
    if not _claims(plugin, trial.source):
        yield "It does not recognise its own simulated release."
    if _claims(plugin, Path(tempfile.mkdtemp(dir=trial.folder))):
        yield "It claims an empty folder."
    for other in registry.sites.values():
        if other is not plugin and _claims(plugin, Path(_other_release(other.name).name)):
            yield f"It claims the release of '{other.name}'."


def _plan(trial: Trial) -> Iterator[str]:
    """Its plan is deterministic and picklable"""
    first, second = trial.plan(), trial.plan()
    if (digest(first), paths_in(first)) != (digest(second), paths_in(second)):
        yield "Two plans of one release differ."
    for recording in (item for item in first if isinstance(item, Recording)):
        try:
            pickle.loads(pickle.dumps(recording))
        except Exception as error:
            yield f"{recording.name} cannot be sent to a worker: {error}"


def _valid(trial: Trial) -> Iterator[str]:
    """Its output is valid"""
    yield from (f"{f.rule}: {f}" for f in trial.conversion.findings if f.severity == "error")
    yield from trial.errors(lambda finding: not finding.rule.startswith(("source.", "privacy.")))


def _faithful(trial: Trial) -> Iterator[str]:
    """Its output equals its source"""
    return trial.errors(lambda finding: finding.rule.startswith("source."))


def _private(trial: Trial) -> Iterator[str]:
    """Its output holds none of the planted identifiers"""
    yield from trial.errors(lambda finding: finding.rule.startswith("privacy."))
    planted = [
        text.lower().encode(e) for text in PLANTED_IDENTIFIERS for e in ("utf-8", "utf-16-le")
    ]
    for name in _checksums(trial.dataset):
        data = (trial.dataset / name).read_bytes()
        data = name.encode() + data + (gzip.decompress(data) if name.endswith(".gz") else b"")
        if any(text in data.lower() for text in planted):
            yield f"{name} holds a planted name, id or date."


def _reproducible(trial: Trial) -> list[str]:
    """Worker processes give the same bytes"""
    out = trial.folder / "parallel"
    arguments = [
        "convert",
        trial.source,
        out,
        "--plugin",
        trial.reference,
        "--jobs",
        "2",
        "--no-validate",
    ]
    # A hash seed of its own shows up whatever depends on the order of a set.
    command = [sys.executable, "-m", "bidsforge", *map(str, arguments)]
    subprocess.run(
        command, capture_output=True, env={**os.environ, "PYTHONHASHSEED": "7"}, check=False
    )
    return _differences(
        _checksums(trial.dataset), _checksums(out), "differs between two conversions"
    )


def _rerun(trial: Trial) -> Iterator[str]:
    """A second conversion changes nothing"""
    before = _checksums(trial.dataset)
    again = convert(trial.source, trial.dataset, plugin=trial.reference, validate=False)
    redone = (outcome for outcome in again.outcomes if outcome.status != "unchanged")
    yield from (f"{o.target} was {o.status} ({o.reason or 'again'})" for o in redone)
    yield from _differences(before, _checksums(trial.dataset), "changed")


def _untouched(trial: Trial) -> list[str]:
    """It leaves the source untouched"""
    converted = trial.conversion.outcomes
    changes = _differences(trial.pristine, _checksums(trial.source), "was changed in the source")
    return changes if converted else ["Nothing was converted."]


CHECKS: dict[str, Callable[[Trial], Iterator[str] | list[str]]] = {
    check.__name__[1:]: check
    for check in (
        *(_schemas, _simulation, _detection, _plan, _valid),
        *(_faithful, _private, _reproducible, _rerun, _untouched),
    )
}


def check_plugin(plugin: str | Path) -> Iterator[CheckResult]:
    """Every check's result, as it becomes known."""
    with tempfile.TemporaryDirectory() as folder:
        yield from map(Trial(plugin, Path(folder)).run, CHECKS)


def conformance_tests(plugin: str | Path) -> Callable[..., None]:
    """The checks as one pytest test each: ``test_conformance = conformance_tests("name")``."""
    import pytest

    trials: list[Trial] = []

    def test(check: str, tmp_path_factory: pytest.TempPathFactory) -> None:
        if not trials:
            trials.append(Trial(plugin, tmp_path_factory.mktemp("conformance")))
        if problems := trials[0].run(check).problems:
            pytest.fail("\n".join(problems), pytrace=False)

    return pytest.mark.parametrize("check", list(CHECKS))(test)
