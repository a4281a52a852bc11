"""The release as raw ``exp_*`` folders, of either generation."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import product
from pathlib import Path

import bidsforge as bf
from bidsforge_tomcat import facts, missions, streams
from bidsforge_tomcat.events import AFFECTIVE_BOUNDS
from bidsforge_tomcat.release import Feed, Release, Seat, Span, Take, Timed, Validity
from bidsforge_tomcat.task_files import FileLog, match_ids, seat_players
from bidsforge_tomcat.validity import is_placeholder, whole_number

#: For each baseline log: its folder and CSV file, and its stream's name.
_LOGS = {
    "rest_state": ("rest_state", r"[\d.]+", "RestState"),
    "finger_tapping": ("finger_tapping", r"[\d.]+", "FingerTapping"),
    "affective_team": ("affective", r"team_.*", "AffectiveTask_team"),
    "ping_pong_competitive_0": ("ping_pong", r"competitive_0_.*", "PingPong_competitive_0"),
    "ping_pong_competitive_1": ("ping_pong", r"competitive_1_.*", "PingPong_competitive_1"),
    "ping_pong_cooperative": ("ping_pong", r"cooperative_0_.*", "PingPong_cooperative_0"),
}
_REST_SECONDS = 300.0
_REDCAP_IDS = ("subject_id", "post_game_survey_subject_id")


class Folders(Release):
    def __init__(self, folders: Sequence[Path], validity: Validity, options: bf.Json) -> None:
        super().__init__(validity)
        self.options = options
        self.folders = {path.name: path for path in folders if path.name in validity.groups}
        self._note_unlisted([path.name for path in folders])
        self._folder = lru_cache(maxsize=1)(self._open)

    def groups(self) -> Mapping[str, Sequence[Seat]]:
        return {group: self.validity.groups[group] for group in self.folders}

    def _open(self, group: str) -> _Folder:
        return _Folder(self.folders[group], self)

    def takes(self, seat: Seat, team: Sequence[Seat]) -> Iterator[Take]:
        folder = self._folder(seat.group)
        if timed := self.attempt(lambda: folder.timed(seat, team), seat):
            valid = filter(seat.is_valid, facts.MODALITIES)
            yield Take(*timed, {kind: folder.feed(seat, kind, timed[0]) for kind in valid})

    def demographics(self) -> bf.Table | None:
        return self._answers("self_report")

    def survey(self) -> bf.Table | None:
        return self._answers("post_game_survey")

    def _answers(self, form: str) -> bf.Table | None:
        """Each station's REDCap export, as one table. A person's later row replaces an earlier."""
        rows: dict[int, dict[str, str | None]] = {}
        for (group, folder), station in product(self.folders.items(), facts.STATIONS):
            seated = {s.person for s in self.validity.groups[group] if s.station == station}
            for path in bf.find_files(folder / station / "redcap_data", rf".*{form}_data\.csv"):
                self.read.add(path)
                try:
                    rows |= self._own_rows(bf.read_table(path, expect=_REDCAP_IDS), seated)
                except bf.BidsforgeError as error:
                    self.findings.append(replace(error.finding, severity="warning"))
        columns = list(dict.fromkeys(column for row in rows.values() for column in row))
        filled = [dict.fromkeys(columns) | row for row in rows.values()]
        return bf.Table(columns, filled, path=f"*_{form}_data.csv") if rows else None

    def _own_rows(
        self, table: bf.Table, seated: Collection[int | None]
    ) -> dict[int, dict[str, str | None]]:
        """Ids were typed in, and a mistyped one can be that of somebody in another group."""
        key = table.require(*_REDCAP_IDS)
        rows = {
            number: {**{c: cell for c, cell in row.items() if c != key}, "subject_id": row[key]}
            for row in table.rows
            if (number := whole_number(row[key])) and not is_placeholder(number)
        }
        if strangers := [number for number in rows if number not in seated]:
            message = f"Left out, as nobody of this id sat here: {bf.listing(strangers)}."
            fix = "Correct the id in a copy of the file, or convert the database."
            self.findings.append(bf.Finding.warning("tomcat.wrong-id", message, fix, table.path))
        return {number: row for number, row in rows.items() if number in seated}


class _Folder:
    """One group's files."""

    def __init__(self, path: Path, release: Folders) -> None:
        self.path, self.release, self.findings = path, release, release.findings
        self.signals: dict[tuple[str, str], list[bf.XdfStream]] = {}
        self.texts: list[bf.XdfStream] = []
        self._attempts: list[missions.Attempt] | None = None
        self._spans: dict[tuple[Path, int | None], Span | None] = {}
        self._players: dict[tuple[Path, int | None], tuple[str, ...]] = {}
        shared = list(bf.find_files(path / "lsl", r"block_\d\.xdf", depth=0))
        self.is_shared = bool(shared)
        for file in shared:
            self._add(file, None)
        for station in () if shared else facts.STATIONS:
            for file in bf.find_files(path / station, rf"{station}_eeg_fnirs_pupil\.xdf", depth=1):
                self._add(file, station)

    def _add(self, path: Path, station: str | None) -> None:
        self.release.read.add(path)
        try:
            file = bf.read_xdf(path)
        except bf.BidsforgeError as error:
            self.findings.append(error.finding)
            return
        if file.shortfall and not self._accepts_cut(path, file.shortfall):
            return
        amplifiers = self.release.validity.amplifiers.get(self.path.name, {})
        for stream in (stream for stream in file.streams if stream.n_samples):
            if stream.is_text:
                self.texts.append(stream)
            elif (kind := streams.KINDS.get(stream.type.lower())) and stream.n_samples > 1:
                if owner := station or streams.station_of(stream, amplifiers):
                    self.signals.setdefault((owner, kind), []).append(stream)
                    self.findings += stream.clock_findings()
                    continue
                message = f"Nothing says at which station stream '{stream.name}' was recorded."
                fix = "It is left out. For EEG, add station_to_eeg_amp_mapping.csv."
                self.findings.append(bf.Finding.error("tomcat.unknown-station", message, fix, path))

    def _accepts_cut(self, path: Path, shortfall: str) -> bool:
        message = f"The file is truncated: {shortfall}."
        if self.release.options.get("allow_truncated"):
            fix = "What is whole is converted."
            self.findings.append(bf.Finding.warning("format.truncated", message, fix, path))
            return True
        fix = "Copy it again, or pass --set allow_truncated=true to convert what is there."
        self.findings.append(bf.Finding.error("format.truncated", message, fix, path))
        return False

    def feed(self, seat: Seat, kind: str, span: Span) -> Feed | None:
        """From the stream that holds most of the task."""
        swapped = self.release.options["swapped_aux"].get(seat.group, ())
        is_swapped = kind == "eeg" and seat.station in swapped

        def longest() -> Feed | None:
            candidates = self.signals.get((seat.station, kind), ())
            feeds = (streams.during(s, span, is_swapped=is_swapped) for s in candidates)
            return max(filter(None, feeds), key=lambda feed: len(feed.rows), default=None)

        found = self.release.attempt(longest, seat)
        if found and is_swapped:
            message = f"{seat.group}: EKG and GSR at {seat.station} were swapped back."
            fix = "The release's errata say so; the option swapped_aux lists the stations."
            self.findings.append(bf.Finding.info("tomcat.aux-swapped", message, fix))
        return found

    def timed(self, seat: Seat, team: Sequence[Seat]) -> Timed | None:
        if seat.task in facts.MISSIONS.values():
            self._attempts = self._attempts or list(self._missions())
            return missions.last_attempt(self._attempts, seat.group, seat.task, self.findings)
        if seat.task == "ping_pong_competitive":
            # The release's window takes in both matches.
            matches = [self._log(seat.task, f"{seat.task}_{match}") for match in (0, 1)]
            spans = filter(None, map(self._span, filter(None, matches)))
            span = Span.of(end for span in spans for end in (span.start, span.stop))
            own = seat.station in facts.MATCHES[1]
            return (span, self._seated(matches[own], facts.MATCHES[own], team)) if span else None
        if seat.task.startswith("affective"):
            log = self._affective(seat, team)
        elif seat.task == "rest_state":
            log = self._log(seat.task, seat.task)
        else:
            log = self._seated(self._log(seat.task, seat.task), facts.STATIONS, team)
        span = self._span(log) if log else None
        return (span, None if seat.task == "rest_state" else log) if span else None

    def _seated(
        self, log: FileLog | None, stations: Sequence[str], team: Sequence[Seat]
    ) -> FileLog | None:
        if log is None:
            return None
        if (key := (log.path, log.stream)) not in self._players:
            self._players[key] = seat_players(log, stations, team, self.findings)
        return replace(log, players=self._players[key])

    def _span(self, log: FileLog) -> Span | None:
        if (key := (log.path, log.stream)) not in self._spans:
            self._spans[key] = self._empty_rest(log) or Span.of(
                row["time"]
                for row in log.rows()
                if not log.task.startswith("affective") or row["event_type"] in AFFECTIVE_BOUNDS
            )
        return self._spans[key]

    def _empty_rest(self, log: FileLog) -> Span | None:
        if log.task != "rest_state" or self.is_shared or bf.read_text(log.path).strip().count("\n"):
            return None
        message = f"It is empty, so rest is taken as {_REST_SECONDS:g} s from the time in its name."
        fix = "The release does the same; do not rely on this task's exact start."
        self.findings.append(bf.Finding.warning("tomcat.rest-inferred", message, fix, log.path))
        return Span(float(log.path.stem), _REST_SECONDS)

    def _log(self, task: str, key: str) -> FileLog | None:
        return self._find(task, *_LOGS[key])

    def _find(self, task: str, folder: str, file: str, stream: str) -> FileLog | None:
        if self.is_shared:
            logs = [FileLog(task, s.path, s.id) for s in self.texts if s.name == stream]
        else:
            paths = bf.find_files(self.path / "baseline_tasks" / folder, rf"{file}\.csv", depth=0)
            logs = [FileLog(task, path) for path in paths]
        if len(logs) > 1:
            raise bf.BidsforgeError(
                "tomcat.task-log",
                f"There are {len(logs)} logs of {task}, and either could be the real run.",
                "Move the others away.",
                logs[0].path,
            )
        self.release.read.update(log.path for log in logs)
        return logs[0] if logs else None

    def _affective(self, seat: Seat, team: Sequence[Seat]) -> FileLog | None:
        own = self._shared_ratings() if self.is_shared else self._filed_ratings(team)
        if seat.task == "affective_individual":
            return own.get(seat.station)
        stations = {person: s for s, log in own.items() for person in log.stations}
        stations = {member.person: member.station for member in team} | stations
        log = self._log(seat.task, seat.task)
        return log and replace(log, stations=stations)

    def _shared_ratings(self) -> dict[str, FileLog]:
        logs = {}
        for station in facts.STATIONS:
            if log := self._find("affective_individual", "", "", f"AffectiveTask_{station}"):
                ids = {whole_number(row["subject_id"]) for row in log.rows()} - {None}
                logs[station] = replace(log, stations=dict.fromkeys(sorted(ids, key=str), station))
        return logs

    def _filed_ratings(self, team: Sequence[Seat]) -> dict[str, FileLog]:
        paths = bf.find_files(self.path / "baseline_tasks/affective", r"individual_\d+_.*\.csv", 0)
        named = {int(path.name.split("_")[1]): path.name.split("_")[1] for path in paths}
        seated = {seat.station: seat.person for seat in team}
        logs = {}
        for person, station in match_ids(named, team).items():
            assert person is not None
            file = rf"individual_{named[person]}_.*"
            if log := self._find("affective_individual", "affective", file, ""):
                logs[station] = replace(log, stations={person: station})
            if log and person not in (seated[station], facts.ANY_CONFEDERATE):
                message = f"Its id {person} is nobody's, and is taken for {seated[station]}."
                fix = "That is the one member without a file. Rename it if this is wrong."
                self.findings.append(
                    bf.Finding.warning("tomcat.id-matched", message, fix, log.path)
                )
        return logs

    def _missions(self) -> Iterator[missions.Attempt]:
        for stream in (s for s in self.texts if s.type.lower() == "minecraft"):
            texts = ((time, cells[0]) for time, cells in stream.texts())
            yield from missions.attempts_in(stream.path, texts)
        files = bf.find_files(self.path / "minecraft", r".*\.metadata", depth=0)
        for path in () if self.is_shared else files:
            self.release.read.add(path)
            with path.open(encoding="utf-8-sig", errors="replace") as file:
                yield from missions.attempts_in(path, ((None, line) for line in file))
