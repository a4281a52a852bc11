"""Every check on one dataset, as one list of findings."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Literal

from bidsforge.checks.adoption.baseline import Comparison
from bidsforge.checks.adoption.copies import check_copies
from bidsforge.checks.adoption.view import concerns, official_view
from bidsforge.checks.checksums import check_ledger
from bidsforge.checks.grading import regrade
from bidsforge.checks.independent.dataset import Readers
from bidsforge.checks.independent.source import SecondOpinion
from bidsforge.checks.integrity import check_recordings
from bidsforge.checks.official import official_findings_with_derivatives
from bidsforge.checks.partial.content import with_content_at_hand
from bidsforge.checks.partial.hed import supplied_schemas
from bidsforge.checks.partial.unchecked import unchecked
from bidsforge.checks.participants import check_participants
from bidsforge.checks.plausibility.timing import check_timing
from bidsforge.checks.privacy import PrivacyCheck
from bidsforge.checks.qc import Qc, run_qc
from bidsforge.checks.source import check_against_source
from bidsforge.checks.wording.advice import advised
from bidsforge.engine.dataset import Dataset
from bidsforge.engine.plan import Plan
from bidsforge.engine.plugins import Plugin
from bidsforge.findings import SEVERITIES, BidsforgeError, Finding, as_finding
from bidsforge.schema import Schema, bundled_schema
from bidsforge.second_opinion.coverage import Coverage
from bidsforge.version import __version__

FailOn = Literal["error", "warning", "qc"]
#: Modules of this package that add checks, metrics or figures through the hooks, as plugins do.
_EXTENSIONS = (
    "behaviour",
    "signal_quality",
    "timing/alignment",
    "timing/evoked",
    "imaging",
    "nirs",
    "groups",
    "pipelines",
    "plausibility",
)


@dataclass(frozen=True)
class Validation:
    """The result of ``validate``. ``redact`` removes the identifiers that were found from text.

    ``readers`` counts the recordings that other libraries opened in the dataset, and
    ``second_opinion`` those whose source they read too; each is None unless it was asked for.
    With a ``baseline``, ``findings`` are the new ones, and it has the ``known`` and ``mended``.
    ``not_checked`` says what the verdict does not cover, such as files that are not fetched.
    """

    dataset: Dataset
    findings: Sequence[Finding]
    qc: Qc = field(default_factory=Qc)
    plugins: Sequence[Plugin] = field(default=(), repr=False)
    redact: Callable[[str], str] = field(default=str, repr=False)
    readers: Coverage | None = None
    second_opinion: Coverage | None = None
    baseline: Comparison | None = None
    not_checked: Sequence[str] = ()

    @property
    def ok(self) -> bool:
        """No finding is an error."""
        return not self.fails("error")

    @property
    def valid(self) -> bool:
        """No finding is an error, not even one that the baseline excuses."""
        known = self.baseline.known if self.baseline else ()
        return self.ok and all(finding.severity != "error" for finding in known)

    @property
    def excused(self) -> set[str | None]:
        """The participants of whom the baseline knows that they do not pass QC."""
        known = self.baseline.known if self.baseline else ()
        return {f.participant for f in known if f.rule in ("qc.failed", "qc.unmeasured")}

    def fails(self, level: FailOn) -> bool:
        """Errors always fail; ``warning`` adds warnings, and ``qc`` anybody who did not pass."""
        severities = {finding.severity for finding in self.findings}
        failing = {verdict.participant for verdict in self.qc.verdicts if not verdict.passed}
        unexcused = bool(failing - self.excused)
        extra = {"error": False, "warning": "warning" in severities, "qc": unexcused}
        return "error" in severities or extra[level]


def checking_plugins(dataset: Dataset, sites: Iterable[str]) -> list[Plugin]:
    """From the general to the particular: built-in ones, extensions, then the dataset's sites."""
    built_in = [
        Plugin(
            n, import_module(f"bidsforge.checks.{n.replace('/', '.')}"), "bidsforge", __version__
        )
        for n in _EXTENSIONS
    ]
    return [*built_in, *sorted(dataset.registry.active(sites), key=lambda p: p.site is not None)]


def measure(dataset: Dataset, plugins: Sequence[Plugin], criteria: Schema | None) -> Qc:
    schema = criteria or Schema(bundled_schema("qc"))
    dataset.criteria = schema.rules
    return run_qc(dataset, plugins, schema, is_default=criteria is None)


def run_checks(
    dataset: Dataset,
    plugins: Sequence[Plugin],
    people: Schema | None,
    criteria: Schema | None,
    source: Plan | None,
    notes: Sequence[Finding] = (),
    *,
    with_readers: bool = False,
    validator_config: Path | None = None,
    mark: Callable[[list[Finding]], list[Finding]] = list,
) -> Validation:
    """``mark`` gets the findings while their paths are not yet redacted."""
    known = {job.recording.name.subject: job.privacy for job in (source.jobs if source else ())}
    privacy = PrivacyCheck(dataset, known)
    opinion = SecondOpinion(dataset)
    readers = Readers(dataset) if with_readers or source else None
    checks: list[Callable[[], Iterable[Finding]]] = [
        partial(check_recordings, dataset),
        partial(check_ledger, dataset),
        partial(
            check_participants,
            dataset,
            people or Schema(bundled_schema("participants")),
            required=bool(people),
        ),
        privacy.findings,
        partial(check_copies, dataset),
        *([partial(check_against_source, dataset, source, opinion)] if source else []),
        *([readers.findings] if readers else []),
        *(partial(plugin.call, "bidsforge_checks", dataset=dataset) for plugin in plugins),
    ]
    hed_schemas = supplied_schemas(dataset)
    # The official validator is another process, so it runs while ours do.
    with ThreadPoolExecutor(1) as beside:
        official = beside.submit(_official, dataset, validator_config, hed_schemas)
        findings = [*notes, *(finding for check in checks for finding in _guarded(check))]
        qc = measure(dataset, plugins, criteria)
        findings += [*qc.findings, *with_content_at_hand(dataset, official.result())]
    placed = (_relative(finding, dataset.root) for finding in findings)
    graded = regrade(filter(partial(concerns, dataset), placed), dataset.options.get("rules", {}))

    def redacted(finding: Finding) -> Finding:
        clean = privacy.redacted(advised(finding, dataset))
        return clean if (clean.detail or "") in clean.message else replace(clean, detail=None)

    ordered = sorted(map(redacted, dict.fromkeys(mark(graded))), key=_order)
    return Validation(
        *(dataset, ordered, qc, plugins, privacy.redact),
        readers=readers.tally.coverage() if readers else None,
        second_opinion=opinion.tally.coverage() if source else None,
        not_checked=unchecked(dataset, findings),
    )


def light_findings(dataset: Dataset) -> list[Finding]:
    """Those that take neither samples nor the official validator, for ``fix`` to start from."""
    people = Schema(bundled_schema("participants"))
    checks = (
        partial(check_recordings, dataset),
        partial(check_participants, dataset, people, required=False),
        partial(check_timing, dataset),
    )
    found = (_relative(finding, dataset.root) for check in checks for finding in _guarded(check))
    return [advised(finding, dataset) for finding in dict.fromkeys(found)]


def _official(dataset: Dataset, config: Path | None, hed_schemas: Sequence[Path]) -> list[Finding]:
    with official_view(dataset, config) as root:
        return official_findings_with_derivatives(root, *hed_schemas)


def _guarded(check: Callable[[], Iterable[Finding]]) -> list[Finding]:
    """A check that breaks is an error of its own, and the other checks still run."""
    found: list[Finding] = []
    try:
        found.extend(check())
    except Exception as error:
        if isinstance(error, BidsforgeError) and error.finding.rule == "schema.invalid":
            raise
        found.append(as_finding(error))
    return found


def _relative(finding: Finding, root: Path) -> Finding:
    inside = (
        root != Path() and Path(finding.path).is_relative_to(root) and Path(finding.path).exists()
    )
    return (
        replace(finding, path=Path(finding.path).relative_to(root).as_posix())
        if inside
        else finding
    )


def _order(finding: Finding) -> tuple[object, ...]:
    return SEVERITIES.index(finding.severity), finding.rule, finding.path, finding.row or 0
