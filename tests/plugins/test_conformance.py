import pytest

import bidsforge
from bidsforge.testing import check_plugin
from bidsforge.testing.conformance import CHECKS, SiteTrial

GOOD = """
import random, time
from dataclasses import dataclass
import numpy as np
import bidsforge as bf
from bidsforge import testing

@bf.hookimpl
def bidsforge_site():
    return bf.Site("lab", "A lab", qc_schema={"type": "object"})

@bf.hookimpl
def bidsforge_detect(request):
    return any(bf.find_files(request.source, r"lab\\d.edf"))

@bf.hookimpl
def bidsforge_plan(request):
    return bf.with_unused_files(request, plan(request))

def plan(request):
    for path in bf.find_files(request.source, r"lab\\d.edf"):
        yield bf.Recording(path, bf.BidsName(path.stem, task="a"), sidecar={}, details=None)

@bf.hookimpl
def bidsforge_decode(recording, events):
    yield events

@bf.hookimpl
def bidsforge_simulate(directory, subjects, seed):
    for n in range(subjects):
        noise = np.random.default_rng(seed).normal(size=200)
        testing.write_edf(directory / f"lab{n}.edf", {"Cz": noise}, 100)
"""
UNSTEADY = (
    "yield bf.Events([bf.Event(random.random(), trial_type='x', value=random.getrandbits(40))])"
)
BROKEN = {
    "schemas": ('"object"', '"objekt"', "Not a valid JSON Schema"),
    "simulation": ("default_rng(seed)", "default_rng()", "differs between two simulations"),
    "detection": ("return any(", "return True or any(", "claims the release of 'generic'"),
    "plan": ("details=None", "details=lambda: 1", "cannot be sent to a worker"),
    "valid": ("sidecar={}", "sidecar={'PowerLineFrequency': 'fifty'}", "PowerLineFrequency"),
    "faithful": ("yield events", UNSTEADY, "source.events"),
    "private": (
        "sidecar={}",
        "sidecar={'TaskName': path.read_bytes()[8:88].decode()}",
        "planted name",
    ),
    "reproducible": ("yield events", UNSTEADY, "events.tsv differs"),
    "rerun": ("details=None", "details=time.time_ns()", "was updated"),
    "untouched": (
        "yield events",
        "recording.source.with_suffix('.log').touch(); yield events",
        "lab0.log was changed",
    ),
}


def trial(tmp_path, code):
    (tmp_path / "lab.py").write_text(code)
    (tmp_path / "work").mkdir()
    return SiteTrial(tmp_path / "lab.py", tmp_path / "work")


def test_a_sound_one_file_plugin_passes(tmp_path, cli):
    (tmp_path / "lab.py").write_text(GOOD)
    status, printed, _ = cli("plugins", "check", tmp_path / "lab.py")
    assert (status, [line.split()[:2] for line in printed.splitlines()]) == (
        0,
        [["ok", c] for c in CHECKS],
    )


@pytest.mark.parametrize("check", [c for c in CHECKS if c not in SiteTrial.advisory])
def test_each_check_can_fail(tmp_path, check):
    old, new, problem = BROKEN[check]
    assert old in GOOD
    assert problem in " ".join(
        trial(tmp_path, GOOD.replace(old, new)).run(check, CHECKS[check]).problems
    )


def test_a_plugin_that_passes_over_files_is_warned_and_passes(tmp_path):
    silent = GOOD.replace("bf.with_unused_files(request, plan(request))", "plan(request)")
    result = trial(tmp_path, silent).run("accounted", CHECKS["accounted"])
    assert result.problems == []
    assert "stray0.unknown" in result.warnings[0]


def test_a_plan_that_varies_fails(tmp_path):
    problems = (
        trial(tmp_path, GOOD.replace("details=None", "details=time.time_ns()"))
        .run("plan", CHECKS["plan"])
        .problems
    )
    assert problems == ["Two plans of one release differ."]


@pytest.mark.parametrize("name", sorted(bidsforge.load_plugins().sites))
def test_every_bundled_plugin_passes(name):
    assert [r for r in check_plugin(name) if r.problems or r.warnings] == []
