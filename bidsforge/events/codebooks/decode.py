"""Applying a codebook to recorded events."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from bidsforge.events.codebooks.codebook import Codebook, Rule, fill
from bidsforge.findings import BidsforgeError, Finding, listing, plural
from bidsforge.model import Cell, Event, Events

Match = tuple[Rule, dict[str, Cell]]


def decode_events(events: Events, codebook: Codebook) -> Events:
    """Label ``events``. A code that the book does not know is kept as recorded, and counted."""
    decoder = _Decoder(events.in_order(), codebook)
    rows = list(decoder.run())
    sidecar = {**events.sidecar, **_sidecar(codebook, rows, decoder.labels)}
    findings = [*events.findings, *decoder.findings()]
    return Events(rows, sidecar, findings, events.authored | _new_text(rows, events))


def _new_text(rows: list[Event], recorded: Events) -> frozenset[str]:
    """Text that is the codebook's alone: it repeats none that was recorded."""

    def texts(events: Iterable[Event]) -> set[str]:
        cells = (cell for e in events for cell in (e.trial_type, e.value, *e.factors.values()))
        return {cell for cell in cells if isinstance(cell, str)}

    free = {event.value for event in recorded if isinstance(event.value, str)}
    made = texts(rows) - texts(recorded)
    return frozenset(text for text in made if not any(part in text for part in free))


class _Decoder:
    def __init__(self, recorded: list[Event], codebook: Codebook) -> None:
        self.codebook = codebook
        self.recorded = recorded
        self.masked = [self._mask(event) for event in recorded]
        self.blank: dict[str, Cell] = dict.fromkeys(codebook.column_names())
        self.absorbed: set[int] = set()
        self.labels: dict[str, Rule] = {}
        self._marker_types: dict[int, set[str]] = defaultdict(set)
        self.tally: dict[str, Counter[object]] = defaultdict(Counter)
        self._matches: dict[tuple[object, object], Match | None] = {}

    def run(self) -> Iterator[Event]:
        for position, (event, masked) in enumerate(zip(self.recorded, self.masked, strict=True)):
            if position in self.absorbed:
                continue
            if _among(masked, self.codebook.ignore):
                self.tally["ignored"][_name(event)] += 1
            elif match := self._match(masked):
                yield self._decode(position, *match)
            else:
                self.tally["undecoded"][_name(event)] += 1
                yield replace(event, factors={**self.blank, **event.factors})

    def _mask(self, event: Event) -> Event:
        if self.codebook.mask is None or not isinstance(event.value, int):
            return event
        return replace(event, value=event.value & self.codebook.mask)

    def _match(self, event: Event) -> Match | None:
        key = (event.value, event.trial_type)
        if key not in self._matches:
            readings = ((rule, rule.read(event)) for rule in self.codebook.rules)
            found = [(rule, factors) for rule, factors in readings if factors is not None]
            if len(found) > 1:
                raise BidsforgeError(
                    "codebook.ambiguous",
                    f"Code {event.value} fits {len(found)} entries of the codebook "
                    f"({listing(rule.trial_type for rule, _ in found)}).",
                    "Make their codes or ranges distinct.",
                )
            self._matches[key] = found[0] if found else None
            if found:
                self._check_marker_types(found[0][0], event)
        return self._matches[key]

    def _check_marker_types(self, rule: Rule, event: Event) -> None:
        """BrainVision numbers responses and stimuli alike; one entry cannot mean both."""
        kind, slash, _ = (event.trial_type or "").partition("/")
        kinds = self._marker_types[id(rule)]
        kinds.update([kind] if slash and event.trial_type not in rule.codes else [])
        if "Response" in kinds and len(kinds) > 1:
            raise BidsforgeError(
                "codebook.ambiguous",
                f"The entry '{rule.trial_type}' takes {' and '.join(sorted(kinds))} markers alike.",
                "Say which it means, with 'marker: Stimulus' or 'marker: Response'.",
            )

    def _decode(self, position: int, rule: Rule, own: Mapping[str, Cell]) -> Event:
        event = self.recorded[position]
        factors = {**self.blank, **event.factors, **own}
        if rule.followed_by:
            factors.update(self._gather(position, rule))
        if self.codebook.is_impossible(factors):
            self.tally["impossible"][event.value] += 1
        values = {**factors, "value": self.masked[position].value}
        label = fill(rule.trial_type, values) if rule.trial_type else event.trial_type
        self.labels[label or ""] = rule
        duration = event.duration if rule.duration is None else rule.duration
        if rule.until:
            duration = self._time_until_off(position, rule)
        return Event(event.onset, duration, label, event.value, factors)

    def _window(self, position: int, rule: Rule) -> Iterator[int]:
        """The codes after a trial's first, up to its time limit or the next trial."""
        start = self.recorded[position].onset
        for later in range(position + 1, len(self.masked)):
            event = self.masked[later]
            if start is None or event.onset is None or event.onset - start > rule.within + 1e-9:
                return
            if (match := self._match(event)) and match[0].followed_by:
                return
            yield later

    def _gather(self, position: int, rule: Rule) -> dict[str, Cell]:
        window = list(self._window(position, rule))
        factors: dict[str, Cell] = {}
        used = [position]
        for part in rule.followed_by:
            readings = {i: part.read(self.masked[i]) for i in window if i not in used}
            found = {i: reading for i, reading in readings.items() if reading is not None}
            distinct = {tuple(reading.items()) for reading in found.values()}
            if len(distinct) == 1:
                factors.update(distinct.pop())
                used.extend(found)
            elif distinct or not part.optional:
                self.tally["incomplete"][f"{self.recorded[position].onset:.3f} s"] += 1
        self.absorbed.update(used[1:])
        factors["codes"] = " ".join(str(self.recorded[i].value) for i in sorted(used))
        return factors

    def _time_until_off(self, position: int, rule: Rule) -> float | None:
        start = self.recorded[position].onset
        for later in range(position + 1, len(self.masked)):
            event = self.masked[later]
            if _among(event, rule.until) and start is not None and event.onset is not None:
                if self._match(event) is None:
                    self.absorbed.add(later)
                return event.onset - start
            # A new start before the end means that the end was lost, not that it comes later.
            if (match := self._match(event)) and match[0].until & rule.until:
                break
        self.tally["unclosed"][self.recorded[position].value] += 1
        return None

    def findings(self) -> Iterator[Finding]:
        if count := self.tally["undecoded"]:
            yield Finding.warning(
                "codebook.undecoded",
                f"{_events(count)} not in the codebook, kept as recorded: {_counts(count)}.",
                "Add these codes to the codebook, or list them under 'ignore'.",
            )
        if count := self.tally["impossible"]:
            yield Finding.warning(
                "codebook.impossible",
                f"{_events(count)} with a combination that cannot occur: {_counts(count)}.",
                "They are labelled as coded. Check them against the experiment's log.",
            )
        if count := self.tally["incomplete"]:
            yield Finding.warning(
                "codebook.incomplete",
                f"{plural(len(count), 'trial')} with a lost or conflicting code, at "
                f"{listing(count, 5)}.",
                "The columns concerned are n/a. Check the codebook's 'within'.",
            )
        if count := self.tally["unclosed"]:
            yield Finding.warning(
                "codebook.unclosed",
                f"{_events(count)} without the code that ends them: {_counts(count)}.",
                "Their duration is n/a. Check the codebook's 'until'.",
            )
        if count := self.tally["ignored"]:
            yield Finding.info(
                "codebook.ignored",
                f"{_events(count)} left out, as the codebook asks: {_counts(count)}.",
                "They are still in the recording itself.",
            )


def _among(event: Event, codes: frozenset[int | str]) -> bool:
    return event.value in codes or event.trial_type in codes


def _name(event: Event) -> object:
    return event.trial_type if event.value is None else event.value


def _events(count: Counter[object]) -> str:
    return plural(count.total(), "event")


def _counts(count: Counter[object]) -> str:
    return listing((f"{code} ({times}x)" for code, times in count.most_common()), 40)


def _sidecar(codebook: Codebook, rows: list[Event], labels: dict[str, Rule]) -> dict[str, Any]:
    present = sorted({row.trial_type for row in rows if row.trial_type})
    described = {k: rule.description for k, rule in labels.items() if rule.description}
    trial_type = {
        "description": "The event, as the codebook labels it.",
        "levels": {
            label: described.get(label, label if label in labels else "Not in the codebook.")
            for label in present
        },
        "hed": {label: labels[label].hed for label in sorted(labels) if labels[label].hed},
    }
    sidecar = {"trial_type": _entry({**trial_type, **codebook.columns.get("trial_type", {})})}
    for name in codebook.column_names():
        spec = {"description": f"{name}, decoded from the event code."}
        entry = _entry({**spec, **codebook.columns.get(name, {})})
        seen = {row.factors[name] for row in rows} - {None}
        if "Levels" in entry or (seen and all(isinstance(level, str) for level in seen)):
            unlisted = {level: level for level in sorted(map(_level, seen))}
            entry["Levels"] = {**unlisted, **entry.get("Levels", {})}
        sidecar[name] = entry
    if any(rule.followed_by for rule in codebook.rules):
        sidecar["codes"] = {"Description": "The successive codes that form this trial."}
    return sidecar


def _level(value: Cell) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _entry(spec: Mapping[str, Any]) -> dict[str, Any]:
    keys = {"description": "Description", "levels": "Levels", "units": "Units", "hed": "HED"}
    return {bids_key: spec[key] for key, bids_key in keys.items() if spec.get(key)}
