import json

import numpy as np
import pytest
from scipy.io import savemat

from bidsforge import BidsforgeError, read_table


@pytest.fixture
def read(tmp_path):
    """The name says nothing, since a log is known by its content."""

    def run(text, encoding="utf-8", **arguments):
        (tmp_path / "log.dat").write_bytes(text.replace("\n", "\r\n").encode(encoding))
        return read_table(tmp_path / "log.dat", **arguments)

    return run


PRESENTATION = """Scenario - demo
Logfile written - 03/14/2021 10:00:00

Trial|Event Type|Code|side(str)|Time|TTime|Uncertainty|Duration|Uncertainty|ReqTime|ReqDur

1|Picture|"face|left|12345|0|1|5000|2|0|next
1|Response|1||18000|5655|1

2|Sound|tone"|right|22345|0|1|0|0|0|500
2|Quit|||30000|7655

Event Type|Code|Type|Response|RT|RT Uncertainty|Time|Uncertainty|Duration|Uncertainty

Picture|face|hit|1|5655|2|12345|1|5000|2
Sound|tone|miss||||22345|1|0|0
""".replace("|", "\t")


def test_presentation(read):
    events = read(PRESENTATION)
    assert (events.program, events.time_unit) == ("Presentation", 1e-4)
    assert events.texts("Code") == ['"face', "1", 'tone"', None]
    assert events.numbers("Time") == [12345, 18000, 22345, 30000]
    assert events.numbers("ReqDur") == [None, None, 500, None]
    assert (events.texts("Duration Uncertainty")[0], list(events.lines)) == ("2", [6, 7, 9, 10])
    assert [finding.rule for finding in events.findings] == ["log.partly-read"]
    assert read(PRESENTATION, sheet="stimuli").numbers("RT") == [5655, None]
    with pytest.raises(BidsforgeError, match="no table 'video'"):
        read(PRESENTATION, sheet="video")


def frame(level, **values):
    lines = [f"{key.replace('_', '.')}: {value}" for key, value in values.items()]
    lines = [f"Level: {level}", "*** LogFrame Start ***", *lines, "*** LogFrame End ***"]
    return "".join("\t" * (level - 1) + line + "\n" for line in lines)


EPRIME = (
    "*** Header Start ***\nVersionPersist: 1\nLevelName: Session\nLevelName: Block\n"
    "LevelName: Trial\nExperiment: demo\nSubject: 7\n*** Header End ***\n"
    + frame(3, Procedure="go", Stim_OnsetTime=900, Stim_RT=350, Stim_RTTime=1250, Stim_RESP=":")
    + frame(3, Procedure="stop", Stim_OnsetTime=1900, Stim_RT=0, Stim_RTTime=0, Stim_RESP="")
    + frame(2, Procedure="easy")
    + frame(3, Procedure="go", Stim_OnsetTime=5000, Stim_RT=1, Stim_RTTime=5001, Stim_RESP="j")
)


def test_eprime_frames_take_the_values_of_the_levels_above(read):
    table = read(EPRIME + frame(2, Procedure="hard") + frame(1, Subject=7), "utf-16")
    assert (table.program, table.time_unit, list(table.findings)) == ("E-Prime", 1e-3, [])
    assert table.texts("Procedure[Block]") == ["easy", "easy", "hard"]
    assert (table.numbers("Block"), table.numbers("Trial")) == ([1, 1, 2], [1, 2, 1])
    assert table.numbers("Stim.RTTime") == [1250, None, 5001]
    assert (table.texts("Stim.RESP"), table.texts("Subject")) == ([":", None, "j"], ["7"] * 3)


def test_an_aborted_eprime_log_keeps_its_trials_and_says_so(read):
    table = read(EPRIME + "\t\tLevel: 3\n\t\t*** LogFrame Start ***\n\t\tProcedure: g")
    assert table.texts("Procedure[Block]") == ["easy", "easy", None]
    assert [(f.rule, f.severity) for f in table.findings] == [("log.partly-read", "warning")]


@pytest.mark.parametrize(
    "above", ["", "C:\\data\\demo-7-1.edat3\n", "STRING|INTEGER|INTEGER|STRING\n1|1|1|2\n"]
)
@pytest.mark.parametrize(("separator", "mark"), [("\t", "NULL"), (",", ".")])
def test_eprime_exports(read, above, separator, mark):
    rows = f"ExperimentName|Subject|Session|Stim.RT[Trial]\nd|7|1|350\nd|7|1|0\nd|7|1|{mark}\n"
    table = read((above + rows).replace("|", separator), "utf-16")
    assert table.numbers("Stim.RT[Trial]") == [350, None, None]
    assert (table.program, table.time_columns) == ("E-Prime", ["Stim.RT[Trial]"])


def test_times_that_someone_turned_into_seconds_have_no_known_unit(read):
    assert read("Stim.OnsetTime,Stim.RT\n98.237,650\n").time_columns == ["Stim.RT"]


def test_psychopy_trials(read):
    table = read(
        "cue,size,trials.thisRepN,key.keys,key.rt,date,date,\n"
        "None,None,0,None,,a,b,\nleft,2.5,0,f,0.5,a,b,\n"
    )
    assert (table.program, table.time_columns) == ("PsychoPy", ["key.rt"])
    assert [table.texts(c)[0] for c in ("cue", "size", "key.keys", "date (2)")] == [
        "None",
        None,
        None,
        "b",
    ]


def test_psychopy_messages(read):
    table = read('1.5000 \tEXP \ttext = "a\nb"\tc\n2.2500 \tTRIGGER \t12\n')
    assert [list(row.values()) for row in table.rows] == [
        ["1.5000", "EXP", 'text = "a b"\tc'],
        ["2.2500", "TRIGGER", "12"],
    ]
    assert (table.time_columns, list(table.lines)) == (["time"], [1, 3])


def test_opensesame_gives_a_timeout_no_response_time(read):
    table = read(
        "subject_nr,acc,response_key,response_time_key,time_stim\n"
        "1,undefined,None,2000.3,NA\n1,50,z,412.5,5000\n"
    )
    assert (table.program, table.time_unit) == ("OpenSesame", 1e-3)
    assert list(table.rows[0].values()) == ["1", None, None, None, None]
    assert table.numbers("response_time_key") == [None, 412.5]


def test_jspsych_in_each_form(read):
    trials = [
        {"trial_index": 0, "time_elapsed": 900, "rt": 412, "response": " "},
        {"trial_index": 1, "time_elapsed": 2900, "rt": None, "response": None},
    ]
    rows = (
        '"trial_index","time_elapsed","rt","response"\n"0","900","412"," "\n"1","2900","-1","null"'
    )
    lists = "\n".join(json.dumps([trial]) for trial in trials)
    for text in (json.dumps(trials), json.dumps({"trials": trials}), lists, rows):
        table = read(text)
        assert (table.program, table.time_unit) == ("jsPsych", 1e-3)
        assert (table.numbers("rt"), table.texts("response")) == ([412, None], ["space", None])


def test_a_list_of_a_programs_variables_is_no_log(read):
    table = read("variable,meaning\npsychopyVersion,The version\nStim.RTTime,The response\n")
    assert (table.program, table.columns) == (None, ["variable", "meaning"])


VECTORS = {"rt": np.array([0.5, np.nan, 0.25]), "word": np.array(["cat", "", "horse"], object)}
STRUCTS = np.array([(0.5, "cat"), ([], ""), (0.25, "horse")], [("rt", object), ("word", object)])
CELLS = np.array([["rt", "word"], [0.5, "cat"], [np.nan, ""], [0.25, "horse"]], object)


@pytest.mark.parametrize(
    "variables",
    [VECTORS, {"data": VECTORS}, {"trials": STRUCTS}, {"p": {"trials": STRUCTS}}, {"c": CELLS}],
)
def test_matlab_files(tmp_path, variables):
    savemat(tmp_path / "log.mat", {**variables, "name": "Quill", "screen": [0, 0, 800, 600]})
    table = read_table(tmp_path / "log.mat")
    assert (table.numbers("rt"), table.texts("word")) == ([0.5, None, 0.25], ["cat", None, "horse"])
    assert table.findings[0].message.endswith("elements: name, screen.")


def test_matlab_variables_are_chosen_by_name(tmp_path):
    path = tmp_path / "log.mat"
    savemat(path, {"warmup": {"rt": [9, 9]}, "main": VECTORS, "m": np.arange(10).reshape(2, 5)})
    assert read_table(path, sheet="warmup").numbers("rt") == [9, 9]
    assert read_table(path, sheet="m").numbers("m_2") == [5, 6, 7, 8, 9]
    with pytest.raises(BidsforgeError, match=r"warmup.rt \(2\), main.rt \(3\)"):
        read_table(path, expect=["rt"])
    with pytest.raises(BidsforgeError, match="no variable 'other'"):
        read_table(path, sheet="other")


def test_columns_that_could_identify(read):
    rows = [
        f"{n},{n}00,true,p7,AQ,C:\\Users\\q\\{n}.png,Mozilla/5.0 ({n}),170000000{n}000,10:0{n}:00"
        for n in range(1, 6)
    ]
    table = read("\n".join(["trial,rt,correct,workerId,typed,image,agent,start,clock", *rows]))
    assert [c for c in table.columns if not table.could_identify(c)] == ["trial", "rt", "correct"]


@pytest.mark.parametrize(
    ("name", "program", "rows", "column", "first"),
    [
        ("presentation/donders_flanker.log", "Presentation", 205, "Time", 134040),
        ("eprime_txt/cuetask.txt", "E-Prime", 72, "Crave.RT", 9469),
        ("psychopy_csv/donders_ep.csv", "PsychoPy", 341, "waitScanner_End", 511.15973259997554),
        ("psychopy_csv/nback.csv", "PsychoPy", 65, "key_resp_3.stopped", None),
        ("psychopy_csv/taylor_lexical.csv", "PsychoPy", 30, "intro.stopped", 4.990160199999991),
        ("psychopy_log/psyparse_2013.log", "PsychoPy", 800, "time", 10.4025),
        ("psychopy_log/taylor_lexical.log", "PsychoPy", 800, "time", 7.4512),
        ("opensesame/faulkenberry.csv", "OpenSesame", 40, "avg_rt", None),
        ("opensesame/groningen_algebra.csv", "OpenSesame", 189, "time_problem", 21105),
        ("jspsych/rt_task.json", "jsPsych", 24, "time_elapsed", 3),
        ("jspsych/stroop.csv", "jsPsych", 248, "rt", 2065),
    ],
)
def test_real_logs(corpus, name, program, rows, column, first):
    table = read_table(corpus / "logs" / name)
    assert (table.program, len(table.rows), table.numbers(column)[0]) == (program, rows, first)


def test_a_real_eprime_log_gives_what_e_dataaid_exported(corpus):
    ours = read_table(corpus / "logs/eprime_txt/cuetask.txt")
    theirs = read_table(corpus / "logs/eprime_export/cuetask_export.txt")
    # A spreadsheet has respelled the export's dates.
    columns = set(theirs.columns) - {"ExperimentName", "SessionDate", "SessionStartDateTimeUtc"}
    assert len(columns) == 99
    assert {c: ours.texts(c) for c in columns} == {c: theirs.texts(c) for c in columns}
