import mne
import numpy as np
import pytest

import bidsforge
from bidsforge import testing
from bidsforge_cogitate.meeg.maxwell import bad_sensors, findings, metrics
from bidsforge_cogitate.meeg.simulate_fif import write_maxwell_files


def helmet(seconds, sfreq=100):
    """150 magnetometers on a cap, in a uniform field that varies, with noise of their own."""
    rng, count = np.random.default_rng(0), 150
    info = mne.create_info([f"MEG{n:03}1" for n in range(count)], sfreq, "mag")
    for n, channel in enumerate(info["chs"]):
        height, turn = 1 - 1.3 * (n + 0.5) / count, n * 2.39996
        across = np.array([-np.sin(turn), np.cos(turn), 0])
        outward = np.r_[np.sqrt(1 - height**2) * np.array([np.cos(turn), np.sin(turn)]), height]
        normal = outward + 0.4 * across * (-1) ** n
        normal /= np.linalg.norm(normal)
        first = np.cross(normal, np.cross(across, normal))
        first /= np.linalg.norm(first)
        place = outward * (0.11 + 0.02 * (n % 3))
        channel["loc"] = np.r_[place, first, np.cross(normal, first), normal]
    normals = np.array([channel["loc"][9:] for channel in info["chs"]])
    field = normals @ rng.normal(0, 1e-12, (3, seconds * sfreq))
    return field + rng.normal(0, 1e-14, field.shape), info


def test_qc_counts_sensors_only_on_request(tmp_path, out):
    data, info = helmet(35)
    noise = np.random.default_rng(1).normal(0, 1e-12, data.shape[1])
    # Five bad intervals, split over two of the pieces that are read; and four, which are too few.
    data[149, 1020:3480] += noise[1020:3480]
    data[148, 20:1980] += noise[20:1980]
    data[7] = 0
    path = tmp_path / "src/CA501_MEEG_1_DurR1.fif"
    testing.write_fif(path, mne.io.RawArray(data, info, verbose="error"))
    sensors = {channel["ch_name"]: channel["loc"] for channel in info["chs"]}
    write_maxwell_files(path.with_name("CA501_ses-1"), sensors)
    bidsforge.convert(path.parent, out, validate=False)
    (verdict,) = bidsforge.qc(out, plugin="cogitate-meeg").verdicts
    assert "maxwell_noisy_channels" not in verdict.metrics
    result = bidsforge.validate(out, plugin="cogitate-meeg", options={"maxwell": True})
    (message,) = (f.message for f in result.findings if f.rule == "meeg.bad-sensors")
    assert "noisy sensors MEG1491; flat sensors MEG0071." in message
    counts = result.qc.verdicts[0].metrics
    assert (counts["maxwell_noisy_channels"], counts["maxwell_flat_channels"]) == (1, 1)


def test_planted_faults_are_found_in_a_real_recording(corpus, tmp_path):
    path = corpus / "formats/fif/maxshield_emptyroom_raw.fif"
    raw = mne.io.read_raw_fif(path, allow_maxshield="yes", preload=True, verbose="error")
    noisy, flat = mne.preprocessing.find_bad_channels_maxwell(
        raw, duration=1, coord_frame="meg", verbose="error"
    )
    found = bad_sensors(path)
    assert (found.noisy, found.flat) == (noisy, flat)
    raw["MEG1012"] = raw.get_data("MEG1012") * 100
    raw["MEG0231"] = 0
    raw.save(tmp_path / "faulty_raw.fif", verbose="error")
    found = bad_sensors(tmp_path / "faulty_raw.fif")
    assert ("MEG1012" in set(found.noisy) - set(noisy), found.flat) == (True, ["MEG0231"])


@pytest.mark.parametrize("name", ["triux_emptyroom_sss.fif", "elekta_3ch_raw.fif"])
def test_what_maxwell_cannot_judge_is_not_a_pass(corpus, tmp_path, out, name):
    source = tmp_path / "CB501_MEEG_1_DurR1.fif"
    source.write_bytes((corpus / "formats/fif" / name).read_bytes())
    assert bidsforge.convert(source, out, validate=False).ok
    dataset = bidsforge.Dataset(out)
    assert [finding.rule for finding in findings(dataset)] == ["meeg.maxwell-failed"]
    assert set(metrics(dataset, "CB501").values()) == {None}
