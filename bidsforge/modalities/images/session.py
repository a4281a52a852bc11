"""One visit's scans as named recordings."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from bidsforge.findings import Finding, listing
from bidsforge.modalities.images import kinds
from bidsforge.modalities.images.acquisitions import (
    Acquisition,
    find_acquisitions,
    joined_field_maps,
)
from bidsforge.modalities.images.field_maps import Links
from bidsforge.modalities.images.image import DATATYPES, FIELD_MAPS
from bidsforge.modalities.images.rules import SeriesRule, ready_rule, rule_for
from bidsforge.modalities.images.scan import Scan
from bidsforge.modalities.images.sidecar import identifiers
from bidsforge.model import DatasetInfo, Json, PlanItem, Recording
from bidsforge.names import BidsName, to_label
from bidsforge.privacy.policy import Privacy
from bidsforge.privacy.words import is_study_code

_CT = DatasetInfo(
    {"Name": "CT images"},
    "CT images, as converted from their source. They are here because BIDS has no place for CT in\n"
    "a raw dataset. Where slices were tilted or unevenly spaced, the image labelled rec-resampled\n"
    "has them on a regular grid, and is the one in which to measure positions.",
    ignore=["*_ct.nii.gz", "*_ct.json"],
    derivative="ct",
)


@dataclass(frozen=True)
class ImageSession:
    """``name`` holds the subject, the session, and the task of runs that state none.

    ``only_task`` is the task that was asked for: field maps are not linked to other runs, which
    will not be written. Unless ``stopped_by_hand``, a run shorter than planned is reported.
    """

    name: BidsName
    rules: Sequence[SeriesRule] = ()
    defaced: bool = False
    only_task: str | None = None
    stopped_by_hand: bool = False

    def plan(self, scans: Sequence[Scan]) -> Iterator[PlanItem]:
        """``scans`` are in order, as ``find_scans`` gives them."""
        skipped = {scan: found for scan in scans if (found := self._skipped(scan))}
        yield from {scan.series: found for scan, found in skipped.items()}.values()
        kept = [scan for scan in scans if scan not in skipped]
        named = []
        for acquisition in find_acquisitions(kept, self.rules):
            if problem := self._identify(acquisition, kept):
                yield problem
            else:
                named.append(acquisition)
        named = joined_field_maps(named)
        yield from self._number(named)
        yield from _several_days(named)
        session = BidsName(self.name.subject, self.name.session)
        names = dict(pair for acquisition in named for pair in acquisition.names(session))
        wanted = {s: n for s, n in names.items() if n.task in (None, self.only_task or n.task)}
        links = Links(named, wanted)
        yield from links.findings
        for acquisition in named:
            yield from self._items(acquisition, names, links)
        if any(acquisition.kind == "ct" for acquisition in named):
            yield _CT

    def _skipped(self, scan: Scan) -> Finding | None:
        rule = rule_for(scan, self.rules)
        if rule.skip:
            message = f"{scan.label} is skipped, as a rule says."
            return Finding.info("image.skipped", message, "Nothing to do.", scan.path)
        is_named = rule.suffix or scan.suffix
        if (reason := kinds.why_skipped(scan)) and not (is_named and scan.shape[0]):
            message = f"{scan.label} is skipped: it is {reason}."
            fix = "To convert it, give it a suffix with a rule under 'series'."
            return Finding.info("image.skipped", message, fix, scan.path)
        return None

    def _identify(self, acquisition: Acquisition, session: Sequence[Scan]) -> Finding | None:
        """Give it its kind and entities, or say why that cannot be done."""
        lead = acquisition.lead
        rule = rule_for(lead, self.rules)
        kind = rule.suffix or lead.suffix or kinds.guess_suffix(lead, session)
        if kind is None:
            return _unnamed(lead, "nothing tells what kind of image it is", "suffix: SUFFIX")
        if kind == "sbref" and not rule.suffix and _has_run(lead, session):
            message = f"{lead.label} was stopped before its run had two volumes, and is left out."
            return Finding.warning("image.aborted", message, "Nothing to do.", lead.path)
        acquisition.kind = kind = "fieldmap" if kind in FIELD_MAPS else kind
        acquisition.stated = self._stated_parts(acquisition)
        entities = acquisition.entities = _stated_entities(lead) | dict(rule.entities)
        if DATATYPES[kind] != "func":
            entities.pop("task", None)
        elif task := entities.get("task") or self.name.task or "rest" * kinds.is_resting(lead):
            entities["task"] = task
        else:
            return _unnamed(lead, "nothing tells its task (--task would name it)", "task: LABEL")
        if kind in ("fieldmap", "ct") or DATATYPES[kind] == "anat":
            entities.pop("dir", None)
        if kind == "epi" and not entities.setdefault("dir", lead.direction or ""):
            sidecar = "sidecar: {PhaseEncodingDirection: j-, TotalReadoutTime: SECONDS}"
            return _unnamed(
                lead, "nothing tells its phase-encoding direction", f"dir: AP, {sidecar}"
            )
        if keys := _personal_labels(lead, entities, {**lead.entities, **rule.entities}, self.name):
            cause = "a label in its name repeats a name, an id or a date of its header"
            return _unnamed(lead, cause, ", ".join(f"{key}: LABEL" for key in keys))
        if _is_normalised_copy(lead, session):
            entities.setdefault("rec", "norm")
        return None

    def _stated_parts(self, acquisition: Acquisition) -> dict[Scan, str]:
        """A suffix that several scans are given, as by one rule for all, names none of them."""
        given = {s: rule_for(s, self.rules).suffix or s.file_suffix for s in acquisition.scans}
        counts = Counter(given.values())
        return {s: name for s, name in given.items() if name in FIELD_MAPS and counts[name] == 1}

    def _number(self, named: Sequence[Acquisition]) -> Iterator[Finding]:
        """Tell apart what would have one name: by direction, and then by run."""
        for alike in _namesakes(named):
            if len({a.lead.direction for a in alike} - {None}) > 1 and alike[0].kind != "fieldmap":
                for each in alike:
                    each.entities.setdefault("dir", each.lead.direction or "")
            yield from self._shared_task(alike)
        for alike in _namesakes(named):
            yield from self._short_runs(alike)
            unnumbered = [a for a in alike if "run" not in a.entities] if alike[1:] else []
            taken = {int(a.entities["run"]) for a in alike if "run" in a.entities}
            free = (n for n in range(1, 2 * len(alike) + 1) if n not in taken)
            for acquisition, run in zip(unnumbered, free, strict=False):
                acquisition.entities["run"] = str(run)
            if unnumbered[1:] and not all(a.lead.moment for a in unnumbered):
                yield Finding.warning(
                    "image.run-order",
                    "These have no acquisition time, so their runs follow series numbers and "
                    f"names: {listing((a.lead.label for a in unnumbered), 4)}.",
                    "Check that they are one person's, in this order; a rule can state 'run'.",
                    unnumbered[0].lead.path,
                )

    def _shared_task(self, alike: Sequence[Acquisition]) -> Iterator[Finding]:
        leads = [
            a.lead
            for a in alike
            if a.kind == "bold"
            and "task" not in {**_stated_entities(a.lead), **rule_for(a.lead, self.rules).entities}
        ]
        varying = r"(?i)run|\d+|(?<![a-z])(AP|PA|LR|RL)(?![a-z])|[\W_]"
        protocols = {re.sub(varying, "", lead.protocol).casefold(): lead for lead in leads}
        if len(protocols) > 1:
            names = listing(f"'{lead.description}'" for lead in protocols.values())
            yield Finding.warning(
                "image.task-assumed",
                f"Differently named series got the task '{alike[0].entities['task']}': {names}.",
                f"If they differ, add to the study file: {ready_rule(leads[-1], 'task: LABEL')}",
                leads[0].path,
            )

    def _short_runs(self, alike: Sequence[Acquisition]) -> Iterator[Finding]:
        if self.stopped_by_hand or alike[0].kind not in ("bold", "dwi"):
            return
        for lead in (acquisition.lead for acquisition in alike):
            repeats = (a.lead.volumes for a in alike if a.lead.protocol == lead.protocol)
            expected = max(lead.planned_volumes or 0, *repeats)
            if lead.volumes < expected:
                rule = f"series: [{{match: {{SeriesNumber: {lead.number}}}, skip: true}}]"
                yield Finding.warning(
                    "image.aborted",
                    f"{lead.label} has {lead.volumes} of {expected} volumes, so it may have been "
                    "stopped early. It is converted all the same.",
                    "To leave it out, add to the study file: "
                    + (rule if lead.number else ready_rule(lead, "skip: true")),
                    lead.path,
                )

    def _items(
        self, acquisition: Acquisition, names: dict[Scan, BidsName], links: Links
    ) -> Iterator[PlanItem]:
        yield from dict.fromkeys(note for scan in acquisition.scans for note in scan.notes)
        lead = acquisition.lead
        if lack := acquisition.lack:
            message, fix = f"{lead.label} lacks {lack}.", "Check that no series is missing."
            yield Finding.warning("image.incomplete", message, fix, lead.path)
        if (task := acquisition.entities.get("task")) and self.only_task not in (None, task):
            message = f"{lead.label} is left out: its task is {task}, not {self.only_task}."
            fix = "To convert every task, leave out --task; the study's 'task' names the rest."
            yield Finding.info("image.skipped", message, fix, lead.path)
        if acquisition.kind == "sbref" and not (
            lead.is_reference or rule_for(lead, self.rules).suffix
        ):
            message = f"{lead.label} has one volume, so it is taken as a reference image."
            fix = "If it is something else, name or skip it with a rule under 'series'."
            yield Finding.info("image.kind-assumed", message, fix, lead.path)
        for scan in acquisition.scans:
            if scan not in names:
                message = f"{scan.label} is left out: BIDS has no name for this part of it."
                fix = "Give it a suffix of its own with a rule under 'series'."
                yield Finding.warning("image.unnamed", message, fix, scan.path)
                continue
            rule = rule_for(scan, self.rules)
            sidecar = {**links.sidecars[scan], **scan.sidecar, **rule.sidecar}
            is_defaced = self.defaced or scan.fields.get("RecognizableVisualFeatures") == "NO"
            if is_defaced and names[scan].datatype == "anat":
                sidecar.setdefault("Defaced", True)
            yield Recording(rule.timed(scan).source, names[scan], sidecar)


def _unnamed(scan: Scan, cause: str, settings: str) -> Finding:
    return Finding.warning(
        "image.unnamed",
        f"{scan.label} is not converted: {cause}.",
        f"Add to the study file: {ready_rule(scan, settings)}",
        scan.path,
    )


def _several_days(named: Sequence[Acquisition]) -> Iterator[Finding]:
    """Once names and ids are removed, this is all that shows two people in one folder."""
    days = {a.lead.fields.get("StudyDate"): a.lead for a in named if a.kind != "ct"}
    if (leads := [lead for day, lead in days.items() if day])[1:]:
        yield Finding.warning(
            "image.several-visits",
            f"One session holds studies of {len(leads)} days. One series of each: "
            f"{listing((lead.label for lead in leads), 4)}.",
            "Check that they are one person's, and convert each visit with its own --session.",
            leads[0].path,
        )


def _stated_entities(scan: Scan) -> dict[str, str]:
    """Those in a name such as ``func-bold_task-nback``, and those that it was given."""
    text = scan.fields.get("FileName", "") + " " + scan.description
    labels = r"(?<![A-Za-z0-9])(task|acq|ce|rec|dir)-([A-Za-z0-9]+(?:-[A-Za-z0-9]+)*)"
    stated = {key: to_label(label) for key, label in re.findall(labels, text)}
    # A run that is repeated at the scanner keeps its name, so only a file's number is trusted.
    run = re.search(r"_run-(\d+)", scan.fields.get("FileName", ""))
    return stated | ({"run": run[1]} if run else {}) | dict(scan.entities)


def _personal_labels(scan: Scan, entities: Json, given: Json, name: BidsName) -> list[str]:
    """The entities that were read from a scan's name, and would publish whose it is or when."""
    words = (w for w in identifiers(scan.fields) if len(w) > 2)
    privacy = Privacy(words=frozenset(w for w in words if not is_study_code(w, name.subject)))
    read = (pair for pair in _stated_entities(scan).items() if pair[0] not in given)
    return [
        key
        for key, label in read
        if key in entities and label != name.task and privacy.text(label) != label
    ]


def _has_run(scan: Scan, session: Sequence[Scan]) -> bool:
    return any(other.protocol == scan.protocol and other.volumes > 1 for other in session)


def _is_normalised_copy(scan: Scan, session: Sequence[Scan]) -> bool:
    """Siemens can store one acquisition twice, with and without its intensity correction."""
    return "NORM" in scan.image_type and any(
        (other.moment, other.protocol, other.component) == (scan.moment, scan.protocol, "mag")
        and "NORM" not in other.image_type
        for other in session
        if other.moment
    )


def _namesakes(named: Sequence[Acquisition]) -> list[list[Acquisition]]:
    groups: dict[object, list[Acquisition]] = defaultdict(list)
    for each in named:
        labels = frozenset(pair for pair in each.entities.items() if pair[0] != "run" and pair[1])
        # A reference without its run must not take the name of another run's reference.
        groups["bold" if each.kind == "sbref" else each.kind, labels].append(each)
    return list(groups.values())
