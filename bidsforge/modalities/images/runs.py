"""Telling apart the acquisitions that would have one name."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence

from bidsforge.findings import Finding, listing
from bidsforge.modalities.images.acquisitions import Acquisition
from bidsforge.modalities.images.kinds import reproin
from bidsforge.modalities.images.kinds.suffixes import NAMING
from bidsforge.modalities.images.kinds.variants import measurement_numbers, reconstruction_labels
from bidsforge.modalities.images.rules import ready_rule
from bidsforge.modalities.images.scan import Scan


def namesakes(named: Sequence[Acquisition]) -> list[list[Acquisition]]:
    groups: dict[object, list[Acquisition]] = defaultdict(list)
    for each in named:
        labels = frozenset(pair for pair in each.entities.items() if pair[0] != "run" and pair[1])
        # A reference without its run must not take the name of another run's reference.
        groups["bold" if each.kind == "sbref" else each.kind, labels].append(each)
    return list(groups.values())


def label_variants(named: Sequence[Acquisition]) -> None:
    """By direction, and by reconstruction."""
    for alike in namesakes(named):
        is_allowed = "dir" in NAMING[alike[0].kind].entities
        if is_allowed and len({a.lead.direction for a in alike} - {None}) > 1:
            for each in alike:
                each.entities.setdefault("dir", each.lead.direction or "")
    for alike in namesakes(named):
        labels = reconstruction_labels([each.lead for each in alike])
        key = "rec" if "rec" in NAMING[alike[0].kind].entities else "acq"
        for each in (each for each in alike if labels[each.lead]):
            each.entities[key] = each.entities.get(key, "") + labels[each.lead]
        _number_uneven_runs(alike)


def _number_uneven_runs(alike: Sequence[Acquisition]) -> None:
    """Counted label by label, a run that lacks a reconstruction would shift that label's others."""
    numbers = measurement_numbers([each.lead for each in alike])
    counts = Counter(numbers.values()).values()
    if len(set(counts)) > 1 and not any("run" in each.entities for each in alike):
        for each in alike:
            each.entities["run"] = str(numbers[each.lead])


def repeated_runs(
    alike: Sequence[Acquisition], is_given: Callable[[Scan], bool]
) -> Iterator[tuple[list[Acquisition], Finding]]:
    """Where names at the console state one run twice: those to leave out, and why."""
    by_run: dict[int, list[Acquisition]] = defaultdict(list)
    for each in (a for a in alike if "run" in a.entities and not is_given(a.lead)):
        by_run[int(each.entities["run"])].append(each)
    for run, same in ((run, same) for run, same in by_run.items() if same[1:]):
        *earlier, last = same
        labels, place = listing(each.lead.label for each in same), same[0].lead.path
        fix = f"State each one's run, or skip it: {ready_rule(same[0].lead, 'run: NUMBER', True)}"
        if not reproin.is_reproin(last.lead):
            for each in same:
                del each.entities["run"]
            message = f"These are all named run {run}, so they are numbered by time: {labels}."
            yield [], Finding.warning("image.run-order", message, fix, place)
        elif last.lead.volumes >= max(each.lead.volumes for each in earlier):
            message = f"Run {run} was repeated; as in ReproIn, only the last is kept: {labels}."
            yield earlier, Finding.warning("image.aborted", message, fix, place)
        else:
            message = f"Run {run} is not converted, as its repeat is the shorter: {labels}."
            yield same, Finding.warning("image.unnamed", message, fix, place)


def number_runs(alike: Sequence[Acquisition]) -> Iterator[Finding]:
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


def short_runs(alike: Sequence[Acquisition]) -> Iterator[Finding]:
    runs = (each.lead for each in alike if each.kind in ("bold", "dwi", "sbref"))
    for lead in (lead for lead in runs if not lead.is_reference):
        repeats = (a.lead.volumes for a in alike if a.lead.protocol == lead.protocol)
        expected = max(lead.planned_volumes or 0, *repeats)
        if lead.volumes < expected:
            yield Finding.warning(
                "image.aborted",
                f"{lead.label} has {lead.volumes} of {expected} volumes, so it may have been "
                "stopped early. It is converted all the same.",
                f"To leave it out, add to the study file: {ready_rule(lead, 'skip: true', True)}",
                lead.path,
            )
