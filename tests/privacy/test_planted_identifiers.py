"""Made-up names, ids and days, in generated spellings, in the free text of every format."""

import gzip
import random
import unicodedata
from datetime import UTC, datetime, timedelta

import h5py
import mne
import numpy as np
import pytest

import bidsforge as bf
from bidsforge import testing
from bidsforge.checks import suite
from helpers import convert, noise, one, small_edf
from samples import snirf

MONTHS = {
    3: ("Mar", "March", "März", "mars", "marzo", "марта"),
    10: ("Oct", "October", "Okt", "octobre", "ottobre", "октября"),
}
WIDE = str.maketrans("0123456789", "０１２３４５６７８９")
# A final ü may be spelled ue, and so takes the E after it along.
LEFT = {"note (X)", "note (ptXEEG)", "note (ptXEG)", "note (_X_2)", "note (#X)"}


class Person:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        syllables = (rng.choice("bdgkqwz") + rng.choice("aiouü") for _ in range(rng.randint(3, 4)))
        self.name, self.id = "".join(syllables).title(), str(rng.randrange(10**7, 10**8))
        self.start = datetime(
            rng.randint(2005, 2024), rng.choice((3, 10)), rng.randint(2, 27), 10, 30
        )

    def spelled_name(self):
        name = self.rng.choice(
            [self.name, self.name.replace("ü", "ue"), unicodedata.normalize("NFD", self.name)]
        )
        return self.rng.choice(["{}", "pt{}EEG", "{}s", "_{}_2"]).format(
            self.rng.choice([str.upper, str.lower, str])(name)
        )

    def spelled_id(self):
        parted = self.rng.choice(["", " ", ".", "-", "/"]).join(
            (self.id[:3], self.id[3:6], self.id[6:])
        )
        return self.rng.choice([parted, f"000{self.id}", f"#{self.id}", self.id.translate(WIDE)])

    def spelled_day(self):
        rng, start = self.rng, self.start
        moment = (start + timedelta(minutes=rng.randrange(300))).replace(tzinfo=UTC)
        if rng.random() < 0.25:
            day_number = moment.toordinal() + 366 + moment.hour / 24
            return str(rng.choice([moment.timestamp(), int(moment.timestamp() * 1e3), day_number]))
        if rng.random() < 0.2:
            return moment.strftime(
                rng.choice(["%y%m%d", "%d%m%Y", "%Y%m%d%H%M", "%a %b %d %H:%M:%S %Y"])
            )
        width = rng.choice("12")
        month = rng.choice([f"{start.month:0{width}}", rng.choice(MONTHS[start.month])])
        parts = [rng.choice([f"{start:%y}", f"{start:%Y}"]), month, f"{start.day:0{width}}"]
        rng.shuffle(parts)
        return rng.choice("-/._ ").join(parts).translate(rng.choice([{}, {}, WIDE]))

    def texts(self, count):
        spellers = (self.spelled_name, self.spelled_id, self.spelled_day)
        return [f"note ({spellers[n % 3]()})" for n in range(count)]


def edf(folder, person, texts):
    notes = [(n / 100, 0, text) for n, text in enumerate(texts)]
    return small_edf(folder / "a.edf", patient="X", start=person.start, annotations=notes)


def brainvision(folder, person, texts):
    markers = [("Comment", text, n + 1) for n, text in enumerate(texts)]
    return testing.write_brainvision(
        folder / "a.vhdr", noise(1), ["Cz"], 100, markers=markers, start=person.start
    )


def eeglab(folder, person, texts):
    events = [{"type": "go", "latency": n + 1.0, "remark": text} for n, text in enumerate(texts)]
    edf(folder, person, ["go"]).rename(folder / "dated.edf")
    return testing.write_eeglab(folder / "a.set", noise(1), ["Cz"], 100, events=events, fdt=True)


def fif(folder, person, texts):
    raw = mne.io.RawArray(noise(1) * 1e-13, mne.create_info(["MEG1"], 100, "mag"), verbose="error")
    raw.set_annotations(mne.Annotations(np.arange(len(texts)) / 100, 0, texts))
    return testing.write_fif(folder / "a.fif", raw, start=person.start)


def eyelink(folder, person, texts):
    messages = [(1000 + n / 100, text) for n, text in enumerate(texts)]
    edf(folder, person, ["go"]).rename(folder / "dated.edf")
    return testing.write_asc(folder / "a.asc", [(1000, 1001)], messages)


def nirs(folder, person, texts):
    with h5py.File(path := snirf(folder), "r+") as file:
        file["nirs/metaDataTags/MeasurementDate"][()] = f"{person.start:%Y-%m-%d}"
        for n, text in enumerate(texts, 2):
            file[f"nirs/stim{n}/name"], file[f"nirs/stim{n}/data"] = text, [[n / 10, 0.0, 1.0]]
    return path


def xdf(folder, person, texts):
    times, channels = 500 + np.arange(400) / 100, [{"label": "Cz", "unit": "microvolts"}]
    streams = [
        testing.SimulatedStream("amp", "EEG", times, noise(1).T.astype("f4"), 100, channels),
        testing.SimulatedStream("task", "Markers", times[: len(texts)], texts),
    ]
    return testing.write_xdf(folder / "a.xdf", streams, start=person.start)


def log(folder, person, texts):
    edf(folder, person, ["go"]).rename(folder / "dated.edf")
    rows = (f"{n}\t{text}\n" for n, text in enumerate(texts))
    (folder / "a.tsv").write_text("trial\tremark\n" + "".join(rows), encoding="utf-8")
    return folder / "a.tsv"


PLACES = (edf, brainvision, eeglab, fif, eyelink, nirs, xdf, log)


def study(folder, write, person, texts):
    """The name and the id are known from the table alone, and the day from a header."""
    (folder / "01").mkdir(parents=True)
    write(folder / "01", person, texts)
    (folder / "people.csv").write_text(
        f"id,Pt name,Chart no\n01,{person.name},{person.id}\n", "utf-8"
    )
    logs = '\nbehaviour: [{pattern: "{subject}/{task}.tsv", columns: [trial, remark]}]' * (
        write is log
    )
    endings = [p.suffix for p in (folder / "01").iterdir() if bf.format_of(p)]
    patterns = [f"{{subject}}/{{task}}{ending}" for ending in sorted(endings)]
    (folder / "bidsforge.yaml").write_text(
        f"recordings: {patterns}\nparticipants: people.csv{logs}"
    )
    return folder


def notes_in(out):
    """Every distinct note in any file, whichever way it is stored."""
    found = {item.text.rpartition("Comment/")[2] for item in bf.review(out)}
    for path in (p for p in out.rglob("sub-*") if p.is_file()):
        data = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        pieces = data.decode(errors="ignore").split("note (")[1:]
        found |= {f"note ({piece.partition(')')[0]})" for piece in pieces}
    return {text for text in found if text.startswith("note (")}


@pytest.mark.parametrize("write", PLACES)
def test_none_survives(tmp_path, out, write):
    person = Person(PLACES.index(write))
    source = study(tmp_path / "source", write, person, person.texts(90))
    assert bf.convert(source, out, validate=False).ok
    assert "note (X)" in notes_in(out) <= LEFT


@pytest.mark.parametrize("seed", range(20))
def test_none_survives_in_any_spelling(seed):
    person = Person(seed)
    words = bf.identifying_words(person.name, person.id)
    privacy = bf.Privacy(words=words, days=frozenset([person.start.date()]))
    assert [text for text in person.texts(300) if privacy.text(text) not in LEFT] == []


@pytest.mark.parametrize("write", PLACES)
@pytest.mark.parametrize("kind", range(3))
def test_validate_finds_each_when_cleaning_is_off(tmp_path, out, monkeypatch, write, kind):
    monkeypatch.setattr(suite, "official_findings_with_derivatives", lambda *_, **__: [])
    person = Person(10 * kind + PLACES.index(write))
    source = study(tmp_path / "source", write, person, person.texts(3)[kind : kind + 1])
    with monkeypatch.context() as off:
        off.setattr(bf.Privacy, "text", lambda _, text: text)
        bf.convert(source, out, validate=False)
    findings = bf.validate(out, source=source).findings
    reported = {out / f.path for f in findings if f.rule == "privacy.identifier"}
    holding = [p for p in out.rglob("sub-*") if p.is_file() and b"note (" in p.read_bytes()]
    assert holding and set(holding) <= reported


def privacy_rules(out, **arguments):
    findings = suite.PrivacyCheck(bf.Dataset(out), **arguments).findings()
    return {(f.rule, f.path.rpartition(".")[2]) for f in findings}


@pytest.mark.parametrize("stamp", ["2019-03-14T10:30:05.000+01:00", 737498.4375, 1552559405.0])
def test_dates_in_event_fields_are_found_without_a_source(tmp_path, out, stamp):
    events = [{"type": "go", "latency": 1.0, "begintime": stamp}]
    source = testing.write_eeglab(tmp_path / "a.set", noise(1), ["Cz"], 100, events=events)
    convert(source, out)
    assert privacy_rules(out) == set()
    one(out, "*.set").write_bytes(source.read_bytes())
    assert ("privacy.date", "set") in privacy_rules(out)


def test_a_date_in_a_fif_id_is_found(tmp_path, out):
    convert(fif(tmp_path, Person(0), ["go"]), out)
    data = bytearray((path := one(out, "*.fif")).read_bytes())
    data[28:32] = (1552559405).to_bytes(4, "big")
    path.write_bytes(data)
    assert privacy_rules(out) == {("privacy.date", "fif")}


def test_a_labelled_name_in_a_message_is_found(tmp_path, out):
    messages = [(1000.5, "!V TRIAL_VAR participant_name Ottilie")]
    source = testing.write_asc(tmp_path / "a.asc", [(1000, 1001)], messages)
    convert(source, out, keep_identifiers=True)
    assert ("privacy.name", "gz") in privacy_rules(out)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda b: b.decode().encode("utf-16")])
def test_a_known_name_is_found_among_any_bytes(tmp_path, out, pack):
    convert(small_edf(tmp_path / "a.edf"), out)
    (out / "sub-01/extra.bin").write_bytes(pack(b"\x01\x02by Quarnbeck\x00"))
    known = {"01": bf.Privacy(words=frozenset(["Quarnbeck"]))}
    assert privacy_rules(out, source=known) == {("privacy.identifier", "bin")}
