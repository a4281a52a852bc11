"""The engine without what only Linux has, and with workers that are spawned."""

import multiprocessing
import os

import bidsforge
from helpers import small_edf, tree


def test_spawned_workers_give_the_same_bytes(tmp_path, monkeypatch):
    source = tmp_path / "Müller 実験"
    for n in (1, 2):
        small_edf(source / f"0{n}.edf", seed=n, annotations=[(1, 0, "Geräusch")])

    def run(out, jobs):
        options = {"recordings": ["{subject}.edf"], "task": "a"}
        result = bidsforge.convert(source, out, options=options, jobs=jobs, validate=False)
        return [outcome.status for outcome in result.outcomes]

    run(tmp_path / "here", 1)
    for name in ("getxattr", "setxattr", "sched_getaffinity", "fork", "posix_fadvise"):
        monkeypatch.delattr(os, name, raising=False)
    spawn = multiprocessing.get_context("spawn")
    monkeypatch.setattr(multiprocessing, "get_context", lambda *_: spawn)
    assert run(tmp_path / "données", 2) == ["converted"] * 2
    assert run(tmp_path / "données", 2) == ["unchanged"] * 2
    assert tree(tmp_path / "données") == tree(tmp_path / "here")
