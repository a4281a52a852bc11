"""What the conformance kits share: a trial conversion, and what must hold of any."""

from __future__ import annotations

import gzip
import os
import subprocess
import sys
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from bidsforge.api.conversion import convert
from bidsforge.api.validation import validate
from bidsforge.checks.suite import Validation
from bidsforge.engine.run import Conversion
from bidsforge.findings import Finding, as_finding
from bidsforge.modalities.staging import file_checksum
from bidsforge.testing.recordings import PLANTED_IDENTIFIERS

#: Gets a trial and yields its problems. Its docstring is its title.
Check = Callable[[Any], Iterable[str]]


@dataclass(frozen=True)
class CheckResult:
    """One check passes when it has no problems. ``warnings`` do not fail it."""

    name: str
    title: str
    problems: list[str]
    warnings: list[str] = field(default_factory=list)


class Trial(ABC):
    """A source and its dataset, each made once, when a check first needs it."""

    labels: Mapping[str, Any] = {}
    #: The checks whose problems are only warnings, since plugins that are in use may have them.
    advisory: Collection[str] = ()

    def __init__(self, plugin: str | Path | None, folder: Path) -> None:
        self.reference, self.folder = plugin, folder
        self.home = self.new_folder()

    @abstractmethod
    def write_source(self, folder: Path) -> Path:
        """Write into the empty ``folder``, and return what is to be converted."""

    def run(self, name: str, check: Check) -> CheckResult:
        try:
            problems = list(dict.fromkeys(check(self)))
        except Exception as error:
            problems = [str(as_finding(error))]
        if name in self.advisory:
            return CheckResult(name, check.__doc__ or "", [], problems)
        return CheckResult(name, check.__doc__ or "", problems)

    def new_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.folder))

    @property
    def source(self) -> Path:
        return self._first[0]

    @property
    def pristine(self) -> dict[str, str]:
        return self._first[1]

    @cached_property
    def _first(self) -> tuple[Path, dict[str, str]]:
        return self.write_source(self.home), checksums(self.home)

    def convert(self, source: Path, out: Path) -> Conversion:
        return convert(source, out, plugin=self.reference, validate=False, **self.labels)

    @cached_property
    def conversion(self) -> Conversion:
        return self.convert(self.source, self.folder / "bids")

    @property
    def dataset(self) -> Path:
        return self.conversion.out

    @cached_property
    def validation(self) -> Validation:
        return validate(self.dataset, plugin=self.reference, source=self.source, **self.labels)

    def errors(self, wanted: Callable[[Finding], bool]) -> Iterator[str]:
        found = (f for f in self.validation.findings if f.severity == "error" and wanted(f))
        return (f"{finding.rule}: {finding}" for finding in found)


def checksums(root: Path) -> dict[str, str]:
    files = (path for path in sorted(root.rglob("*")) if path.is_file())
    return {path.relative_to(root).as_posix(): file_checksum(path) for path in files}


def differences(a: dict[str, str], b: dict[str, str], what: str) -> list[str]:
    return [f"{name} {what}" for name in sorted(a | b) if a.get(name) != b.get(name)]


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
    for name in checksums(trial.dataset):
        data = (trial.dataset / name).read_bytes()
        data = name.encode() + data + (gzip.decompress(data) if name.endswith(".gz") else b"")
        if any(text in data.lower() for text in planted):
            yield f"{name} holds a planted name, id or date."


def _reproducible(trial: Trial) -> list[str]:
    """Worker processes give the same bytes"""
    out = trial.folder / "parallel"
    given = {"plugin": trial.reference, **trial.labels}
    options = [part for key, value in given.items() if value for part in (f"--{key}", value)]
    arguments = ["convert", trial.source, out, *options, "--jobs", "2", "--no-validate"]
    # A hash seed of its own shows up whatever depends on the order of a set.
    command = [sys.executable, "-m", "bidsforge", *map(str, arguments)]
    subprocess.run(
        command, capture_output=True, env={**os.environ, "PYTHONHASHSEED": "7"}, check=False
    )
    return differences(checksums(trial.dataset), checksums(out), "differs between two conversions")


def _rerun(trial: Trial) -> Iterator[str]:
    """A second conversion changes nothing"""
    before = checksums(trial.dataset)
    again = trial.convert(trial.source, trial.dataset)
    redone = (outcome for outcome in again.outcomes if outcome.status != "unchanged")
    yield from (f"{o.target} was {o.status} ({o.reason or 'again'})" for o in redone)
    yield from differences(before, checksums(trial.dataset), "changed")


def _untouched(trial: Trial) -> list[str]:
    """It leaves the source untouched"""
    converted = trial.conversion.outcomes
    changes = differences(trial.pristine, checksums(trial.home), "was changed in the source")
    return changes if converted else ["Nothing was converted."]


def by_name(*checks: Check) -> dict[str, Check]:
    return {check.__name__[1:]: check for check in checks}


CONVERSION_CHECKS = by_name(_valid, _faithful, _private, _reproducible, _rerun, _untouched)


def results(start: Callable[[Path], Trial], checks: Mapping[str, Check]) -> Iterator[CheckResult]:
    with tempfile.TemporaryDirectory() as folder:
        trial = start(Path(folder))
        yield from (trial.run(name, check) for name, check in checks.items())


def as_tests(start: Callable[[Path], Trial], checks: Mapping[str, Check]) -> Callable[..., None]:
    import pytest

    trials: list[Trial] = []

    def test(check: str, tmp_path_factory: pytest.TempPathFactory) -> None:
        if not trials:
            trials.append(start(tmp_path_factory.mktemp("conformance")))
        result = trials[0].run(check, checks[check])
        if result.problems:
            pytest.fail("\n".join(result.problems), pytrace=False)
        if result.warnings:  # A Python warning would fail a suite that makes errors of them.
            pytest.xfail("\n".join(result.warnings))

    return pytest.mark.parametrize("check", list(checks))(test)
