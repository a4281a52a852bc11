import numpy as np
import pytest

import bidsforge as bf
from helpers import rules

FAULTY, SUSPECT = "codebook.faulty-line", "codebook.suspect-line"
BOOKS = {"dense": range(1, 16), "tens": [11, 12, 13, 21, 22, 23], "images": range(1, 121)}


def decode(codes, known, findings=(), **more):
    book = bf.load_codebook({"codes": {code: f"c{code}" for code in known}, **more})
    rows = [bf.Event(float(n), 0.0, str(code), int(code)) for n, code in enumerate(codes) if code]
    return bf.decode_events(bf.Events(rows, findings=findings), book)


def drawn(codes, count=300, seed=0):
    return np.random.default_rng(seed).choice(codes, count)


def broken(sent, bit, level, start=0, stop=None):
    received = sent.copy()
    received[start:stop] = received[start:stop] & ~bit | bit * level
    return received


def mislabelled(events, sent):
    labelled = (e for e in events if e.trial_type not in (None, str(e.value)))
    return [e for e in labelled if e.trial_type != f"c{sent[int(e.onset)]}"]


@pytest.mark.parametrize("book", BOOKS)
@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize("span", [(0, None), (150, None), (100, 220)])
@pytest.mark.parametrize("bit", [1, 2, 4])
def test_a_faulty_line_is_recognised_and_gives_no_wrong_label(book, level, span, bit):
    sent = drawn(BOOKS[book])
    received = broken(sent, bit, level, *span)
    idle = [bf.Finding.warning("triggers.idle-bits", "", "")] if level and not span[0] else []
    events = decode(received, BOOKS[book], idle)
    assert FAULTY in rules(events)
    assert not mislabelled(events, sent)
    assert [e.value for e in events] == [code for code in received if code]
    assert all(e.trial_type for e in events if e.onset < span[0] - 15)
    assert bit in [stretch["Bit"] for stretch in events.sidecar["FaultyLines"]["Stretches"]]


@pytest.mark.parametrize(
    ("known", "blocks"),
    [
        (range(1, 16), [range(1, 16)]),
        (range(1, 100), [[10, 20, 30, 40]]),
        (range(1, 100), [[1, 2, 3, 4]]),
        (range(1, 9), [[1, 2], [3, 4], [5, 6], [7, 8]]),
        (range(1, 5), [[1, 3], [2, 4], range(1, 5), range(1, 5)]),
        (range(1, 5), [[11, 12, 13, 14], range(1, 5)]),
        ([1, 2], [[1], [2], [1], [2]]),
        ([1, 2], [[1] * 19 + [2]]),
        ([11, 12, 21, 22], [[11, 12], [21, 22]]),
        ([11, 12, *range(101, 201)], [[1, 2, 11, 12]]),
    ],
)
def test_a_design_that_uses_some_codes_is_no_fault(known, blocks):
    for seed in range(5):
        sent = np.concatenate([drawn(codes, 100, seed) for codes in blocks])
        assert not {FAULTY, SUSPECT} & set(rules(decode(sent, known)))


def test_what_a_design_could_explain_keeps_its_labels_unless_the_book_says_otherwise():
    sent = drawn([2, 4])
    events = decode(sent, range(1, 5))
    assert (rules(events), [e.trial_type for e in events]) == ([SUSPECT], [f"c{c}" for c in sent])
    assert {e.trial_type for e in decode(sent, range(1, 5), faulty_lines="suspect")} == {None, "c4"}
    assert rules(decode(sent, range(1, 5), faulty_lines="ignore")) == []


def test_nothing_is_paired_across_a_doubtful_code():
    book = [{"code": 16, "trial_type": "cue", "response": {"within": 3, "code": 32}}]
    sent = np.array([[16, code, 32] for code in drawn([2, 3, 5, 7], 40)]).ravel()
    events = decode(broken(sent, 1, 0), [2, 3, 5, 7], events=book)
    cues = [e.factors["response_time"] for e in events if e.trial_type == "cue"]
    assert cues == [None if code < 4 else 2 for code in sent[1::3]]
