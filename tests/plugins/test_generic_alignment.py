import numpy as np
import pytest

import bidsforge
from bidsforge import testing
from helpers import convert, read_back, rules, sidecar, tsv

STUDY = """\
version: 1
recordings: ["{subject}/{task}.edf"]
alignment:
  log: "logs/{subject}_{task}.csv"
  times: {shown: onset, hidden: offset}
  other_times: {pressed: response}
  trial_type: shape
  columns: [trial]
"""


def write_subject(root, subject="01", seed=0, sfreq=500, stated=500, **signals):
    """Thirty trials whose fifth offset has no flash; gives the true time of each flash."""
    rng = np.random.default_rng(seed)
    log = testing.trial_times(rng, 30).reshape(-1, 3)[:, :2]
    true = testing.pulse_train(rng, log.ravel(), drift_ppm=200).times
    diode = testing.photodiode(rng, np.delete(true, 9), sfreq, 90, height=-900, hum=0.1, wander=1)
    cz, pz = testing.background(rng, 2, 90 * sfreq, sfreq)
    other = testing.photodiode(rng, np.arange(1, 80, 1.3), sfreq, 90, height=2000)
    channels = {"Cz": cz, "Pz": pz + diode / 5, "Other": other, "Aux": diode}
    channels |= {name: make(rng, true) for name, make in signals.items()}
    testing.write_edf(root / subject / "a.edf", channels, stated)
    lines = ["trial,shape,shown,hidden,pressed"]
    for n, (on, off) in enumerate(log):
        lines.append(f"{n + 1},{'star' if n % 2 else 'dot'},{on},{off},{on + 0.4 if n % 3 else ''}")
    (root / "logs").mkdir(exist_ok=True)
    (root / f"logs/{subject}_a.csv").write_text("\n".join(lines))
    (root / "bidsforge.yaml").write_text(STUDY)
    return true


def failure(result):
    (finding,) = (f for f in result.findings if f.severity == "error")
    return str(finding)


@pytest.fixture
def source(tmp_path):
    return tmp_path / "src"


def test_a_log_becomes_events_with_qc_and_a_plot(source, out, cli):
    true = write_subject(source)
    result = bidsforge.convert(source, out)
    assert (result.ok, result.validated) == (True, True)
    events = tsv(out, "*_events.tsv")
    flashes = events[events.onset_source != "log"]
    assert np.abs(flashes.onset.astype(float) - true).max() < 0.003
    assert list(flashes.trial_type[:4]) == ["onset/dot", "offset/dot", "onset/star", "offset/star"]
    assert list(flashes.trial[flashes.onset_source == "fitted"]) == ["5"]
    notes = read_back(out).annotations
    assert notes.onset[notes.description == "response/star"][0] == pytest.approx(
        true[2] + 0.4, abs=0.003
    )
    record = sidecar(out, "*_events.json")["ClockAlignment"]
    assert (record["Channel"], record["Polarity"], record["MatchedEvents"]) == ("Aux", "down", 59)
    assert record["DriftPPM"] == pytest.approx(200, abs=15)
    (verdict,) = bidsforge.qc(out).verdicts
    assert verdict.metrics["alignment_matched_fraction"] == pytest.approx(59 / 60)
    assert "59 pulses matched, 1 missing" in cli("validate", out, "--format", "html")[1]


def test_a_wrong_or_missing_log_fails_that_recording_alone(source, out):
    for seed, subject in enumerate(("01", "02", "03")):
        write_subject(source, subject, seed)
    (source / "logs/03_a.csv").replace(source / "logs/02_a.csv")
    result = bidsforge.convert(source, out, validate=False)
    assert sorted(rules(result, "error")) == ["alignment.no-fit", "alignment.no-log"]
    assert [path.name for path in out.glob("sub-*")] == ["sub-01"]


def test_a_wrong_rate_is_named_and_can_be_corrected(source, out):
    true = write_subject(source, sfreq=512, stated=480)
    assert "512.1 Hz, and not 480 Hz" in failure(bidsforge.convert(source, out, validate=False))
    bidsforge.convert(source, out, validate=False, options={"sampling_frequency": 512})
    assert float(tsv(out, "*_events.tsv").onset[0]) == pytest.approx(true[0], abs=0.003)


def test_a_second_channel_that_fits_is_reported_and_can_be_chosen(source, out):
    def tones(rng, true):
        gate = testing.photodiode(rng, true + 0.03, 500, 90, noise=0, width=0.1, height=500)
        return gate * np.sin(np.arange(len(gate)) * 2.0) + rng.normal(size=len(gate))

    def late(rng, true):
        return testing.photodiode(rng, true + 0.02, 500, 90, noise=0.05, height=500)

    true = write_subject(source, Mic=tones, Late=late)
    assert "alignment.rival-channel" in rules(bidsforge.convert(source, out, validate=False))
    (source / "bidsforge.yaml").write_text(
        STUDY + "  subjects: {'01': {channel: Mic, audio: true}}"
    )
    bidsforge.convert(source, out, validate=False)
    assert float(tsv(out, "*_events.tsv").onset[0]) == pytest.approx(true[0] + 0.03, abs=0.005)


def test_a_reference_is_subtracted(source, out):
    noise = np.random.default_rng(1).normal(0, 300, 45_000)
    write_subject(
        source,
        Plus=lambda rng, true: testing.photodiode(rng, true, 500, 90, height=50) + noise,
        Minus=lambda rng, true: noise,
    )
    (source / "bidsforge.yaml").write_text(STUDY + "  channel: Plus\n")
    assert rules(bidsforge.convert(source, out, validate=False), "error") == ["alignment.no-pulses"]
    (source / "bidsforge.yaml").write_text(STUDY + "  channel: Plus\n  reference: Minus\n")
    bidsforge.convert(source, out, validate=False)
    assert sidecar(out, "*_events.json")["ClockAlignment"]["MatchedEvents"] == 60


def test_a_row_an_event_in_milliseconds_on_a_ttl_line(tmp_path, out):
    samples = np.cumsum(np.random.default_rng(0).integers(300, 900, 40))
    ttl = testing.trigger_channel(20_000, [(n, 5) for n in samples])
    testing.write_edf(tmp_path / "run.edf", {"Cz": np.zeros(20_000), "DC1": ttl}, 1000)
    rows = [f"tone;{n + 7000}\nkey;{n + 7100}" for n in samples]
    (tmp_path / "run.csv").write_text("\n".join(["what;ms", *rows]))
    settings = {"log": "{stem}.csv", "times": "ms", "unit": "ms", "trial_type": "what"}
    options = {"alignment": {**settings, "only": {"what": "tone"}}}
    assert "alignment.unplaced" in rules(convert(tmp_path / "run.edf", out, options=options))
    events = tsv(out, "*_events.tsv")
    expected = [str(n) if n < 20_000 else "n/a" for n in samples]
    assert list(events["sample"][events.trial_type == "tone"]) == expected


def test_a_log_whose_clock_was_reset_is_refused_with_its_line(source, out):
    write_subject(source)
    log = source / "logs/01_a.csv"
    log.write_text(log.read_text() + "\n31,dot,3.5,4.5,")
    assert "01_a.csv:32" in failure(bidsforge.convert(source, out, validate=False))


def test_the_real_cogitate_trace(corpus, out):
    folder = corpus / "formats/photodiode/cogitate_SX114"
    settings = {"log": str(next(folder.glob("*.csv"))), "times": ["stimOnset", "stimOffset"]}
    assert convert(folder / "SX114.vhdr", out, options={"alignment": settings}).ok
    events = tsv(out, "*_events.tsv")
    assert list(events.onset_source) == ["pulse"] * 80
    # Where the trace, read by MNE, passes halfway between dark and lit.
    trace = read_back(out).get_data()[0]
    crossings = np.flatnonzero(np.diff((trace > 0.205).astype(int)) == 1) + 1
    assert np.abs(events["sample"].astype(int) - crossings).max() <= 1


def test_a_real_trace_with_a_poor_log_says_what_to_set(corpus, out):
    folder = corpus / "formats/photodiode/pdparser_long_events"

    def run(**more):
        settings = {"log": str(folder / "pd_events2.tsv"), "times": "event", **more}
        return convert(folder / "pd_data2-raw.fif", out, options={"alignment": settings})

    assert "raise tolerance" in failure(run())
    assert "set first_event" in failure(run(tolerance=2))
    assert run(tolerance=2, first_event=48).ok
    # The steps of the trace, read off a plot.
    steps = [47.93, 55.99, 73.50, 81.34, 99.47, 107.53, 126.05, 134.19, 152.12, 160.58]
    assert list(tsv(out, "*_events.tsv").onset.astype(float)) == pytest.approx(steps, abs=0.015)
