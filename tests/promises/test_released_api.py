"""A program written against a release keeps working. Each api-COMMIT.json records one release."""

import json
from pathlib import Path

import pytest

from promises.surface import surface

RELEASES = sorted(Path(__file__).parent.glob("api-*.json"))


def call_breaks(old, new):
    """Why a call that fitted the parameters ``old`` may not fit ``new``, or mean the same."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in now:
            yield f"lost its argument {name}"
        elif kind != "KEYWORD_ONLY" and now[name][:2] != (place, kind):
            yield f"moved its argument {name}"
        elif default is not None and now[name][2] != default:
            yield f"changed the default of {name}"
    known = {name for name, _, _ in old}
    for name, kind, default in new:
        if name not in known and default is None and not kind.startswith("VAR"):
            yield f"newly requires {name}"


def breaks(released, now):
    for name, old in released["python"].items():
        if name not in now["python"]:
            yield f"{name} is gone"
        elif old is not None:
            yield from (f"{name} {why}" for why in call_breaks(old, now["python"][name] or []))
    for part in ("hooks", "commands", "plugins", "rule_ids"):
        yield from (f"{item} is gone" for item in released[part] if item not in now[part])
    for method in set(now["abstract_methods"]) - set(released["abstract_methods"]):
        if f"bidsforge.{method.partition('.')[0]}" in released["python"]:
            yield f"{method} is newly abstract"


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_that_was_released_is_gone(release):
    assert list(breaks(json.loads(release.read_bytes()), surface())) == []


def test_each_kind_of_break_is_noticed():
    released, now = (json.loads(RELEASES[0].read_bytes()) for _ in range(2))
    del now["python"]["bidsforge.Stage.privacy"]
    now["python"]["bidsforge.simulate"].pop()
    now["python"]["bidsforge.Event"].insert(4, ["unit", "POSITIONAL_OR_KEYWORD", None])
    now["python"]["bidsforge.qc"][1][2] = "'generic'"
    now["hooks"].remove("bidsforge_decode events")
    now["commands"].remove("bidsforge convert --dry-run")
    now["rule_ids"].remove("signal.gaps")
    now["abstract_methods"].append("Signal.markers")
    assert sorted(breaks(released, now)) == [
        "Signal.markers is newly abstract",
        "bidsforge convert --dry-run is gone",
        "bidsforge.Event moved its argument factors",
        "bidsforge.Event newly requires unit",
        "bidsforge.Stage.privacy is gone",
        "bidsforge.qc changed the default of plugin",
        "bidsforge.simulate lost its argument seed",
        "bidsforge_decode events is gone",
        "signal.gaps is gone",
    ]
