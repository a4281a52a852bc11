"""Person 1 never gets what is person 11's, nor person 13 what is meant for 1 and 3."""

import pytest

import bidsforge
from study_helpers import rows, run, said, study, warnings, write

TEXT = 'task: a\nrecordings: ["{subject}.bdf"]\n'


@pytest.mark.parametrize(
    ("pattern", "name", "labels"),
    [
        ("{subject}*.bdf", "11_a.bdf", ["11"]),
        ("{subject}*.bdf", "sub-P11_a.bdf", ["sub-P11"]),
        ("{subject}_{task}*.bdf", "11_2back_old.bdf", ["11", "2back"]),
        ("*{subject}.bdf", "log11.bdf", ["11"]),
        ("*{subject}.bdf", "log_11a.bdf", ["11a"]),
        ("{subject}_*{task}.bdf", "1_old_N170.bdf", ["1", "N170"]),
        ("*{run}.bdf", "run12.bdf", ["12"]),
        ("{subject}{task}.bdf", "S11rest.bdf", ["S11", "rest"]),
        ("{task}{subject}.bdf", "rest11.bdf", ["rest", "11"]),
        ("SC4{subject}{session}E?-PSG.edf", "SC4012E0-PSG.edf", ["01", "2"]),
    ],
)
def test_a_placeholder_without_fixed_text_beside_it_takes_a_whole_label(pattern, name, labels):
    assert list(bidsforge.compile_pattern(pattern).fullmatch(name).groups()) == labels


@pytest.mark.parametrize("log", ["{stem}*.csv", "*{stem}.csv", "{subject}*.csv", "*{subject}.csv"])
def test_a_wildcard_does_not_reach_the_log_of_a_longer_id(tmp_path, out, log):
    text = TEXT + f'alignment: {{log: "{log}", markers: [1], columns: [item]}}'
    source = study(tmp_path / "src", text, "1.bdf", "11.bdf", codes=[(50, 1)])
    write(source / "11.csv", "item,rt\ncat,1\n")
    result = run(source, out)
    assert len(said(result, "alignment.no-log")) == 1
    assert rows(out, "sub-11_*events.tsv", "item") == [("cat",)]


@pytest.mark.parametrize(("name", "onset"), [("13.bdf", "0.5"), ("1_3.bdf", "0.6")])
def test_two_numbers_select_only_an_id_that_is_spelled_so(tmp_path, out, name, onset):
    text = TEXT + "exceptions: [{subject: 1-3, delay: 0.1}]"
    result = run(study(tmp_path / "src", text, name, codes=[(50, 1)]), out)
    assert rows(out, "*events.tsv", "onset") == [(onset,)]
    assert ("study.no-effect" in warnings(result)) == (name == "13.bdf")
