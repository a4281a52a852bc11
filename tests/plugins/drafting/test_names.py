"""Layouts are written with choices: ``<s:1,2>`` is each of 1 and 2, and ``<s>`` the same again."""

import random
import re

import pytest

from bidsforge_generic.drafting.layout import infer_layout
from bidsforge_generic.drafting.pairing import pairings


def expand(text):
    match = re.search(r"<(\w):([^>]*)>", text)
    if not match:
        return [text]
    chosen = (text.replace(match[0], v).replace(f"<{match[1]}>", v) for v in match[2].split(","))
    return [each for one in chosen for each in expand(one)]


def described(labels):
    others = sorted(f"{k}={v}" for k, v in labels.items() if k not in ("subject", "task"))
    return " ".join([labels["subject"], labels["task"], *others]).replace("unnamed", "-")


LAYOUTS = {
    "ERP CORE": ["<t:N170,P3,MMN,N400,N2pc,ERN,LRP>/<s:1,2,3>/<s>_<t>.set > <s> <t>"],
    "Face13": ["P<s:01,02>_F_<r:1,2,4,8>.bdf > <s> F run=<r>", "P01_f_3.bdf > 01 F run=3"],
    "Face13, one person": ["P01_F_<r:1,2,3,4,5,6,7,8>.bdf > 01 F run=<r>"],
    "Koen lab": ["sub-<s:101,102>/sub-<s>_task-<t:study,test>_run-01_eeg.vhdr > <s> <t> run=01"],
    "Algebra": ["data/subject<s:1,2>.bdf > <s> -"],
    "DPX": ["sub-<s:001,002>/eeg/sub-<s>_dpx_eeg.bdf > <s> dpx"],
    "Matching pennies": ["sub-<s:05,06>_task-matchingpennies_eeg.vhdr > <s> matchingpennies"],
    "LESS": [
        "Session <v:2,3>/Raw/<s:1,2,11,12>.vhdr > <s> - session=<v>",
        "Session 2/Raw/12-continued.vhdr > 12 - part=continued session=2",
        "Session <v:2,3>/Raw/rs-<s:7,11>.vhdr > <s> rs session=<v>",
    ],
    "LESS, in bare folders": [
        "<v:2,3>/<s:1,2,11,12>.vhdr > <s> - session=<v>",
        "2/rs-<s:3,11>.vhdr > <s> rs session=2",
    ],
    "VIA11": ["<s:9,12,146>_MMN.bdf > <s> MMN"],
    "paros": ["<g:asd,td>_<s:007,017>/raw_fif/<g>_<s>_lexical_raw.fif > <g><s> lexical"],
    "PhysioNet's motor imagery": ["S<s:001,002>/S<s>R<r:01,02,03>.edf > <s> - run=<r>"],
    "CHB-MIT": ["chb<s:01,02>/chb<s>_<r:01,02,03,15>.edf > chb<s> - run=<r>"],
    "CHB-MIT, one person": ["chb01/chb01_<r:01,02,03>.edf > chb01 - run=<r>"],
    "BIOMAG 2020": ["<s:BQBBKEBX,CECMHHYP>_rest_20160310_0<r:1,2>.ds > <s> rest run=0<r>"],
    "LabRecorder": [
        "sub-<s:P01,P02>/ses-S1/sub-<s>_ses-S1_task-go_run-1_eeg.xdf > <s> go run=1 session=S1"
    ],
    "another padding below": ["sub-<s:001,002>/ses-<v:1,2>/Exp23_0<s>.vhdr > <s> - session=<v>"],
    "a pilot": ["<s:1,2,3,11,pilot>.bdf > <s> -"],
    "try-outs with numbers": [
        "<s:1,2,3>.bdf > <s> -",
        "test_1.bdf > test1 -",
        "pilot2.bdf > pilot2 -",
        "pilot/3.bdf > pilot3 -",
    ],
    "a name among numbers": [
        "<s:1,2,3>_rest_<r:1,2>.bdf > <s> rest run=<r>",
        "anna_rest_1.bdf > other1 rest run=1",
    ],
    "a second part": ["<s:1,2,3>.bdf > <s> -", "<s:3,13>_2.bdf > <s> - part=2"],
    "groups that count from 1": ["<g:patients,controls>/<s:01,02>.bdf > <g><s> -"],
    "groups that count on": ["patients/<s:01,02>.bdf > <s> -", "controls/03.bdf > 03 -"],
    "groups in the name": ["<g:H,MDD> S<s:1,2,10> <t:EC,EO>.edf > <g><s> <t>"],
    "groups by letter": ["<s:P01,P02,C01>_rest.edf > <s> rest"],
    "sites": ["<g:01,02>-<s:001,002,003>.edf > <g><s> -"],
    "dyads": ["<s:01a,01b,02a,02b>.bdf > <s> -"],
    "numbered groups": ["Group <g:1,2>/<s:01,02,03>_rest.bdf > Group<g><s> rest"],
    "pairs": ["pair<g:01,02,03>/sub<s:1,2>_rest.bdf > pair<g><s> rest"],
    "lettered partners": ["dyad<g:01,02,03>_<s:A,B>_rest.bdf > dyad<g><s> rest"],
    "more conditions than people": ["cond<t:1,2,3,4>_s<s:1,2>.bdf > <s> cond<t>"],
    "a file a trial": ["<s:AB,CD,EF>_trial<r:01,02,03,04>.bdf > <s> - run=<r>"],
    "random ids": ["<s:AB12CD,AB12EF,K3R7,K3R9>_rest.bdf > <s> rest"],
    "task, then id": ["<t:rest,oddball><s:01,02>.bdf > <s> <t>"],
    "tasks of two words": [
        "eyes_open_<s:01,02>.bdf > <s> eyesopen",
        "<t:2back,oddball>_<s:01,02>.bdf > <s> <t>",
    ],
    "more tasks than people": ["<t:Alpha,Beta,Gamma,Delta>/<s:1,2>/<s>_<t>.set > <s> <t>"],
    "a component": ["P300_<s:01,02>.bdf > <s> P300"],
    "people like components": ["P<s:1,2,3>_<t:N170,rest>.bdf > <s> <t>"],
    "both at once": ["P300_P<s:3,7,12>.bdf > <s> P300"],
    "sessions": ["<s:101,102>_<v:s1,s2>_rest.bdf > <s> rest session=<v>"],
    "pre and post": ["<v:pre,post>/<s:01,02>_rest.bdf > <s> rest session=<v>"],
    "dates": ["2021-03-04_101_nback.edf > 101 nback", "2021-03-09_102_nback.edf > 102 nback"],
    "short dates": ["210304_01.bdf > 01 -", "210305_<s:02,03>.bdf > <s> -"],
    "ids like years": ["<s:2001,2002,2003>_<r:1,2>.bdf > <s> - run=<r>"],
    "visits by date": [
        "<s:01,02>_rest_30.01.2021.bdf > <s> rest session=1",
        "<s:01,02>_rest_04.02.2021.bdf > <s> rest session=2",
    ],
    "surnames": ["<s:01,03>_Smith.bdf > <s> -", "02_Jones.bdf > 02 -"],
    "first names": ["<s:anna,ben,cleo>_<r:1,2>.bdf > <s> - run=<r>"],
    "one first name twice": [
        "john_<s:smith,doe>_<t:rest,go>.bdf > john<s> <t>",
        "mary_jones_rest.bdf > maryjones rest",
    ],
    "names that would merge": ["Jörg.bdf > other1 -", "Jürg.bdf > other2 -"],
    "a repeat": ["<s:01,02>_rest.bdf > <s> rest", "02_rest_redo.bdf > 02 rest acq=other1"],
    "no id": ["<t:rest,oddball>.bdf > unknown1 <t>"],
}


@pytest.mark.parametrize("lines", LAYOUTS.values(), ids=LAYOUTS)
def test_the_entries_give_each_file_its_own_person(lines):
    expected = dict(each.split(" > ") for line in lines for each in expand(line))
    layout = infer_layout(sorted(expected))
    assert {path: described(layout.labels_of(path)) for path in expected} == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("<t:foo,bar>_<s:1,2,3>.bdf", "If they are bar, foo"),
        ("<g:Berlin,Paris>/<s:01,02,03>_rest.bdf", "same people: Berlin, Paris"),
        ("<s:1,01,2>.bdf", "01 and 1"),
        ("<s:01,01b,02>.bdf", "01 and 01b"),
        ("<s:01,02>_<r:1,2>.bdf", "taken as a run"),
        ("<s:1,2,pilot>.bdf", "not of the study"),
    ],
)
def test_a_guess_is_told(text, words):
    assert words in " ".join(infer_layout(sorted(expand(text))).doubts)


def test_a_plain_layout_raises_no_doubt():
    assert infer_layout(expand("<t:N170,P3>/<s:1,2,3>/<s>_<t>.set")).doubts == []


def test_a_file_in_another_persons_folder_is_left_out():
    layout = infer_layout([*expand("<s:01,02,03>/<s>_rest.bdf"), "03/04_oddball.bdf"])
    assert (layout.left_out, layout.subjects) == (["03/04_oddball.bdf"], ["01", "02", "03"])


def test_only_a_name_that_says_so_is_joined():
    assert infer_layout(["11.vhdr", "12.vhdr", "12-continued.vhdr"]).parts == "join"
    assert infer_layout(["11.vhdr", "12.vhdr", "12_2.vhdr"]).parts == "runs"


def random_study(rng):
    """Each file's person, in a layout with the fields in any order and with holes."""
    form = rng.choice(["{}", "{:02}", "{:03}", "S{:02}", "sub-{:02}", "vp{}", "AB{:03}", "P{}"])
    fields = [
        rng.sample(
            ["rest", "oddball", "N170", "P300", "wisc", "2back", "vismot"], rng.randint(1, 4)
        ),
        rng.choice([[""], ["run1", "run2"], ["block_1", "block_2", "block_3"]]),
        rng.choice([[""], ["pre", "post"], ["day1", "day2"], ["T1", "T2"]]),
        rng.choice([[""], ["raw"], ["Proj"], ["20210304"]]),
    ]
    order, gap = rng.sample(range(5), 5), rng.choice("_- ")
    folder = rng.choice([None, 0, 4])
    study = {}
    for person in rng.sample(range(1, 40), rng.randint(4, 9)):
        for _ in range(6):
            texts = [*map(rng.choice, fields), form.format(person)]
            name = gap.join(filter(None, (texts[n] for n in order)))
            study[("" if folder is None else f"{texts[folder]}/") + name + ".bdf"] = person
    return study


def test_in_random_layouts_everyone_keeps_their_number_and_their_files():
    for seed in range(150):
        study = random_study(random.Random(seed))
        layout = infer_layout(sorted(study))
        found = {path: layout.labels_of(path) for path in study}
        assert {p: int(re.sub(r"\D", "", f["subject"])) for p, f in found.items()} == study, seed
        assert len({described(labels) for labels in found.values()}) == len(study), seed


@pytest.mark.parametrize(
    ("recordings", "others", "pattern"),
    [
        ("<s:1,2>_<t:go,rest>.bdf", "<s:1,2>_<t:go,rest>_log.csv", "{stem}_log.csv"),
        ("subject<s:01,11>.bdf", "logs/subject-<s:1,11>.csv", "logs/subject-{subject}.csv"),
        ("P<s:1,2>_go.bdf", "<s:1,2>_go_2021_Mar_04_10h30.csv", "{subject}_{task}_*.csv"),
        ("<s:1,2>_run<r:1,2>.bdf", "b/<s:1,2>-<r:1,2>.txt", "b/{subject}-{run}.txt"),
        ("<g:asd,td>_07_go.fif", "<g:asd,td>_07.log", "{subject}.log"),
    ],
)
def test_each_log_goes_to_its_own_recording(recordings, others, pattern):
    recordings, others = expand(recordings), expand(others)
    (found,) = pairings(infer_layout(recordings).names, [*others, "notes.txt"])
    assert (found.pattern, found.single) == (pattern, dict(zip(recordings, others, strict=True)))
