from bidsforge.checks.wording.redaction import Redaction
from bidsforge.findings import Finding
from bidsforge.privacy.policy import Privacy
from foreign import STEM, describe, foreign, ours
from helpers import convert, small_edf


def redacted(message, *words, rule="integrity.rate"):
    redaction = Redaction(Privacy(words=frozenset(words)).without_words, list)
    return redaction.of(Finding.error(rule, message, "")).message


def test_our_own_words_are_spared_and_quoted_ones_are_not():
    message = "It has 'from where' where the recording has Long, from zaphodson."
    expected = "It has 'X X' where the recording has X, from X."
    assert redacted(message, "from", "where", "Long", "Zaphodson") == expected


def test_the_official_validators_sentence_is_spared():
    message = "The scanner drifted. (note: drifted)"
    assert redacted(message, "drifted", rule="bids.A") == "The scanner drifted. (note: X)"


def test_a_name_that_is_also_a_word_leaves_messages_whole(out):
    small_edf(out / f"{STEM}eeg.edf", patient="X X X From_Header")
    describe(out / "dataset_description.json", Name="A")
    assert "Its header holds a name or a patient id." in [f.message for f in ours(out).findings]


def test_findings_that_differ_only_in_a_date_stay_apart(out):
    describe(out / "dataset_description.json", Name="A")
    for day in ("20090409", "20090506"):
        (folder := out / f"sub-emptyroom/ses-{day}/meg").mkdir(parents=True)
        (folder / f"sub-emptyroom_ses-{day}_task-noise_meg.fif").write_text(day)
    found = [f.path.split("/")[1] for f in ours(out).findings if f.severity == "error"]
    assert found == ["ses-XXXXXXXX~1", "ses-XXXXXXXX~2"]


def test_only_what_we_converted_can_be_converted_again(tmp_path, out):
    convert(foreign(tmp_path / "theirs") / f"{STEM}eeg.vhdr", out, subject="02")
    foreign(out, seed=1)
    for path in out.glob("sub-*/eeg/*_eeg.json"):
        describe(path, SamplingFrequency=250)
    assert [f.fix for f in ours(out).findings if f.rule == "integrity.rate"] == [
        "Correct whichever is wrong.",
        "Correct whichever is wrong, or convert again.",
    ]
