"""From any form of the release to recordings, with an account of what is left out."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import bidsforge as bf
from bidsforge_tomcat import facts, people, sources
from bidsforge_tomcat.recordings import Files
from bidsforge_tomcat.release import Release, Seat, Take
from bidsforge_tomcat.validity import is_placeholder

_INFERRED_UNITS = {"eeg": "µV", "ekg": "µV", "gsr": "µV", "intensity": "V", "hb": "µM"}
#: The finding for each reason to leave something out; its message ends with what that was.
_LEFT_OUT = {
    "invalid": bf.Finding.info(
        "tomcat.invalid", "left out, as the release marks it invalid", "Nothing to do."
    ),
    "placeholder": bf.Finding.warning(
        "tomcat.placeholder",
        "left out, as its participant id stands for nobody in particular",
        "To convert it, give the person's id in the validity table.",
    ),
    "untimed": bf.Finding.warning(
        "tomcat.no-task-times",
        "left out, as the source does not say when the task took place",
        "Check that the task's table or log is there.",
    ),
    "empty": bf.Finding.warning(
        "tomcat.no-samples",
        "no samples were found",
        "The release's errata list some such gaps; otherwise check that the source is whole.",
    ),
}


def plan(request: bf.Request) -> list[bf.PlanItem]:
    with sources.opened(request) as release:
        items = list(_Planner(release, request).items())
        read = [*release.read, *sources.sheets(request.source)]
        return items if request.url else list(bf.with_unused_files(request, items, read))


class _Planner:
    def __init__(self, release: Release, request: bf.Request) -> None:
        self.release, self.request = release, request
        self.groups = release.groups()
        self.units = {**_INFERRED_UNITS, **request.options.get("units", {})}
        # Counted in the whole release: a source can hold any few of its groups.
        others = sorted(set(self.groups) - set(facts.GROUPS))
        self.numbers = {group: n for n, group in enumerate([*facts.GROUPS, *others], 1)}
        self.sessions = self._session_labels()
        self.left_out: dict[tuple[str, str], dict[str, list[str]]] = {}

    def items(self) -> Iterator[bf.PlanItem]:
        groups = self._wanted_groups()
        recordings = [r for group in groups for r in self._recordings(group)]
        yield from recordings
        yield bf.DatasetInfo(facts.DESCRIPTION, facts.README)
        for name in sorted({r.name.derivative for r in recordings} - {""}):
            description = {**facts.DESCRIPTION, "Name": f"ToMCAT, {name}"}
            yield bf.DatasetInfo(description, facts.DERIVATIVE_README, derivative=name)
        yield from people.tables(self.release, {r.name.subject or "" for r in recordings})
        raw = {r.name.subject for r in recordings if not r.name.derivative}
        yield from people.phenotype(self.release.survey(), raw, self.request)
        yield from dict.fromkeys(self.release.findings)
        yield from self._account()
        yield from self._caveats(groups if recordings else [])

    def _subject(self, seat: Seat) -> str:
        """Empty for a placeholder. Where nobody is named, the seat stands for the person."""
        if seat.person is None:
            return f"g{self.numbers[seat.group]:02}{seat.station}"
        return "" if is_placeholder(seat.person) else people.subject_label(str(seat.person))

    def _published(self, seat: Seat) -> str:
        return self.request.published(self._subject(seat))

    def _session_labels(self) -> dict[str, str]:
        """A group's own name is its date. Its lowest participant id is as stable, and is not."""
        labels, seen = {}, Counter[str]()
        for group, seats in sorted(self.groups.items()):
            named = (s for s in seats if s.person is not None and self._subject(s))
            lowest = min(((s.is_confederate, self._published(s)) for s in named), default=None)
            label = f"g{lowest[1]}" if lowest else f"g{self.numbers[group]:02}"
            seen[label] += 1
            label += f"n{seen[label]}" if seen[label] > 1 else ""
            labels[group] = bf.to_label(group) if self.request.keep_identifiers else label
        return labels

    def _is_converted(self, seat: Seat) -> bool:
        """A confederate who wore nothing is in the others' events, and has no files."""
        return bool(self._subject(seat)) and bool(seat.valid or not seat.is_confederate)

    def _wanted_groups(self) -> list[str]:
        """The selected groups, and those that share a person and so a date shift with them."""
        request = self.request
        members = {
            group: {self._published(seat) for seat in seats if self._is_converted(seat)}
            for group, seats in self.groups.items()
        }
        wanted = {
            group
            for group, seats in self.groups.items()
            if request.session in (None, self.sessions[group])
            and any(request.subject in (None, self._subject(s), self._published(s)) for s in seats)
        }
        while True:
            linked = set().union(*(members[group] for group in wanted))
            more = {group for group in members if members[group] & linked} - wanted
            if not more:
                # With no match, the engine needs them all to suggest the nearest label.
                return sorted(wanted or self.groups)
            wanted |= more

    def _recordings(self, group: str) -> Iterator[bf.Recording]:
        for task, (label, _) in facts.TASKS.items():
            team = [seat for seat in self.groups[group] if seat.task == task]
            for seat in team:
                for take in self._takes(seat, team):
                    name = bf.BidsName(self._subject(seat), self.sessions[group], label)
                    yield from Files(seat, take, name, self._session(seat), self.units).recordings()

    def _takes(self, seat: Seat, team: Sequence[Seat]) -> Iterator[Take]:
        if not self._subject(seat):
            self._leave_out("placeholder", seat, "everything")
            return
        if invalid := [modality for modality in facts.MODALITIES if modality not in seat.valid]:
            self._leave_out("invalid", seat, "+".join(invalid))
        if not self._is_converted(seat):
            return
        takes = list(self.release.takes(seat, team))
        if not takes:
            self._leave_out("untimed", seat, "everything")
        for take in takes:
            # Where nothing was measured, the release's filtered tables hold a made-up flat line.
            feeds = {
                kind: feed
                for kind, feed in take.feeds.items()
                if take.measured.get(facts.FLAGS[kind], True)
            }
            if empty := [kind for kind, feed in feeds.items() if feed is None]:
                self._leave_out("empty", seat, f"{take.derivative} {'+'.join(empty)}".strip())
            yield replace(take, feeds=feeds)

    def _session(self, seat: Seat) -> Mapping[str, bf.Cell]:
        seats = self.groups[seat.group]
        stations = {s.station for s in seats if self._subject(s) == self._subject(seat)}
        confederates = {s.station for s in seats if s.is_confederate}
        return {
            "group_id": self.sessions[seat.group],
            "station": "+".join(sorted(stations)),
            "confederates": None if seat.person is None else len(confederates),
            "advisor": self.release.validity.advisors.get(seat.group),
            "shared_recorder": seat.group >= facts.FIRST_SHARED_RECORDER,
        }

    def _leave_out(self, reason: str, seat: Seat, what: str) -> None:
        found = self.left_out.setdefault((reason, seat.group), defaultdict(list))
        who = f" ({seat.person})" if seat.person is not None else ""
        found[f"{what} of {seat.station}{who}"].append(seat.task)

    def _account(self) -> Iterator[bf.Finding]:
        for (reason, group), found in self.left_out.items():
            finding, session = _LEFT_OUT[reason], self.sessions[group]
            held = {seat.task for seat in self.groups[group]}
            items = "; ".join(
                f"{what} in {'every task' if held == set(tasks) else ', '.join(tasks)}"
                for what, tasks in found.items()
            )
            yield replace(finding, message=f"{group} (ses-{session}), {finding.message}: {items}.")

    def _caveats(self, groups: Sequence[str]) -> Iterator[bf.Finding]:
        if early := [self.sessions[g] for g in groups if g < facts.FIRST_SHARED_RECORDER]:
            yield bf.Finding.warning(
                "tomcat.separate-clocks",
                f"Each station had its own recorder in {bf.listing(early)}, and the project says "
                "that those were not synchronised.",
                "Be wary of fine timing between people; sessions.tsv has shared_recorder false.",
            )
        if groups:
            yield bf.Finding.info(
                "tomcat.not-converted",
                "Never converted: samples between tasks, voices, faces, screens, accelerometers, "
                "and Minecraft's messages other than scores.",
                "Keep the source if you need them.",
            )
        stated = self.request.options.get("units", {})
        inferred = [f"{key} in {unit}" for key, unit in self.units.items() if key not in stated]
        if groups and inferred:
            yield bf.Finding.info(
                "tomcat.units-inferred",
                f"The release states no units. Inferred: {bf.listing(inferred)}.",
                "To state another, pass for example --set units.hb=mM.",
            )
