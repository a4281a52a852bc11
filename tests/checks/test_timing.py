import json

import numpy as np
import pytest

import bidsforge
from bidsforge import testing
from bidsforge.checks.timing import alignment
from bidsforge.engine.dataset import Dataset
from bidsforge.report.html import to_html
from helpers import convert
from traces import KINDS, simulate

SFREQ, SECONDS = 200, 90
REGULAR = np.arange(2.0, 88)


def record(tmp_path, out, answer, **others):
    """Eight channels that answer, 0.1 s after each of the regular events, with a bump."""
    data = testing.background(np.random.default_rng(0), 8, SECONDS * SFREQ, SFREQ)
    for start in ((REGULAR + 0.1) * SFREQ).astype(int):
        data[:, start : start + 40] += answer * np.hanning(40)
    signals = {f"E{n}": row for n, row in enumerate(data)} | others
    notes = [(onset, 0, "picture") for onset in REGULAR]
    convert(testing.write_edf(tmp_path / "a.edf", signals, SFREQ, annotations=notes), out)


def evoked_z(out, onsets=None):
    if onsets is not None:
        rows = "".join(f"{onset}\t0\n" for onset in np.sort(onsets))
        next(out.rglob("*_events.tsv")).write_text(f"onset\tduration\n{rows}")
    return bidsforge.qc(out).verdicts[0].metrics.get("evoked_z")


def test_a_regular_design_stands_above_chance_only_at_its_own_onsets(tmp_path, out):
    record(tmp_path, out, 12)
    assert evoked_z(out) == evoked_z(out) > 5
    assert abs(evoked_z(out, np.random.default_rng(1).uniform(2, 88, 86))) < 3
    assert evoked_z(out, REGULAR[:5]) is None


def test_the_markers_own_channel_proves_nothing_and_only_a_schema_judges(tmp_path, out):
    flashes = testing.photodiode(np.random.default_rng(2), REGULAR, SFREQ, SECONDS, height=500)
    record(tmp_path, out, 0, Photodiode=flashes)
    assert evoked_z(out) < 3
    assert bidsforge.qc(out).verdicts[0].passed
    (tmp_path / "qc.json").write_text(json.dumps({"properties": {"evoked_z": {"minimum": 5}}}))
    assert bidsforge.qc(out, qc_schema=tmp_path / "qc.json").verdicts[0].passed is False


def test_the_real_tutorial_recording(corpus, out):
    convert(corpus / "formats/eeglab/tutorial_set_fdt/eeglab_data.set", out)
    assert evoked_z(out) > 5
    assert evoked_z(out, np.random.default_rng(0).uniform(1, 236, 80)) < 3


def aligned(tmp_path, out, kind):
    run = simulate(KINDS[kind], 0)
    trace = 1000 * run.trace[: len(run.trace) // 1000 * 1000]
    (brain,) = testing.background(np.random.default_rng(0), 1, len(trace), 1000)
    (tmp_path / "a.csv").write_text("\n".join(["t", *map(str, run.log)]))
    source = testing.write_edf(tmp_path / "a.edf", {"Cz": brain, "Aux": trace}, 1000)
    convert(source, out, options={"alignment": {"log": "{stem}.csv", "times": "t"}})


def test_qc_fails_when_the_diode_fell_off(tmp_path, out):
    aligned(tmp_path, out, "falls off")
    (verdict,) = bidsforge.qc(out).verdicts
    assert list(verdict.failed) == ["alignment_matched_fraction"]
    assert verdict.metrics["alignment_matched_fraction"] == pytest.approx(0.45, abs=0.05)


def test_the_report_shows_the_trace_and_the_average(tmp_path, out):
    from matplotlib.figure import Figure

    aligned(tmp_path, out, "lit longer than blank")
    _, overlay = alignment.bidsforge_figures(Dataset(out))
    overlay.draw(canvas := Figure())
    lags, trace = canvas.axes[0].lines[0].get_data()
    assert np.interp([-30, 30, 970, 1030], lags, trace) == pytest.approx([0, 1e3, 1e3, 0], abs=50)
    page = to_html(bidsforge.validate(out))
    assert "Channel Aux around the onsets" in page
    assert "Average of 36 events" in page
