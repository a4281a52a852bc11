"""What the tasks' programs logged, under their own column names, and what people answered."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import numpy as np

from bidsforge import testing
from bidsforge_tomcat import facts
from bidsforge_tomcat.simulate.study import STAND_IN, Group

Row = dict[str, Any]
FRAMES = 61
#: When the team scores in a mission, as a share of its length, and the score then.
SCORES = ((0.1, 0), (0.25, 10), (0.5, 10), (0.75, 60))


def iso(unix: float) -> str:
    return datetime.fromtimestamp(unix, UTC).isoformat(timespec="microseconds")


def file_id(person: int) -> str:
    return f"{facts.ANY_CONFEDERATE if person >= STAND_IN else person:05}"


def _times(group: Group, task: str, count: int) -> list[float]:
    return [float(time) for time in np.linspace(*group.window(task), count)]


def rest(group: Group) -> list[Row]:
    kinds = ("start_rest_state", "end_rest_state")
    ends = zip(group.window("rest_state"), kinds, strict=True)
    return [{"time": time, "event_type": kind} for time, kind in ends]


def tapping(group: Group) -> Iterator[Row]:
    """Each station holds the bar for three frames in ten, one frame after its neighbour."""
    for frame, time in enumerate(_times(group, "finger_tapping", FRAMES)):
        phase = ("start_fingertapping_task", "individual", "team")[min(frame // 20, 2)]
        yield {
            "time": time,
            "event_type": phase,
            "countdown_timer": 1 if frame == 40 else 10 - frame % 20 // 3,
            "pressed": [int(2 <= (frame - lag) % 10 < 5) for lag in range(3)],
        }


def affective(group: Group, station: str | None) -> Iterator[Row]:
    """Of one station, or of the team, for whom the stations take turns to rate."""
    task = "affective_individual" if station else "affective_team"
    steps: list[tuple[str, str | None, int | None, int | None, str | None]] = [
        ("start_affective_task", None, None, None, station)
    ]
    for number, rater in enumerate([station] * 3 if station else facts.STATIONS):
        image, valence = f"Img{number + 1}.jpg", facts.STATIONS.index(rater or "") - 2
        steps += [] if group.is_early else [("show_image", image, None, None, rater)]
        steps += [("intermediate_selection", image, number, None, rater)]
        steps += [("final_submission", image, number, valence, rater)]
    for time, step in zip(_times(group, task, len(steps)), steps, strict=True):
        yield {
            "time": time,
            "image_path": step[1],
            "subject_id": group.person(step[4], task) if step[4] else None,
            "arousal_score": step[2],
            "valence_score": step[3],
            "event_type": step[0],
        }


def ping_pong(group: Group, match: int | None) -> Iterator[Row]:
    """A competitive match, or the cooperative one. It starts at frame 20; left scores first."""
    task = "ping_pong_cooperative" if match is None else "ping_pong_competitive"
    for frame, time in enumerate(_times(group, task, FRAMES)):
        seconds = 10 - frame // 2 if frame < 20 else 110 if frame == 20 else 120 - frame // 30
        yield {
            "time": time,
            "score_left": (frame >= 30 + (match or 0)) + (frame >= 50),
            "score_right": int(frame >= 40),
            "started": frame >= 20,
            "ball": (500 + 7 * max(0, frame - 20), 300 + frame),
            "paddles": [(100 * n, 200 + n * frame) for n in range(1, 5 if match is None else 3)],
            "seconds": seconds,
        }


def mission_id(group: Group, task: str) -> str:
    return f"{group.number:08x}-0000-4000-8000-{group.tasks.index(task):012x}"


def mission(group: Group, task: str) -> Iterator[tuple[float, Row]]:
    """The testbed's messages, each with its time."""
    name = next(name for name, known in facts.MISSIONS.items() if known == task)
    start, stop = group.window(task)
    clients = [{"callsign": "Red", "playername": testing.PLANTED_NAME}]
    trial = {"experiment_mission": name, "client_info": clients}
    state = "observations/events/mission"
    for time, topic, kind, data in (
        (start - 0.1, "trial", "start", trial),
        (start, state, "Event:MissionState", {"mission": name, "mission_state": "Start"}),
        (start + 0.01, "observations/state", "state", {"mission_timer": "17 : 0"}),
        *(
            (start + share * group.seconds, facts.SCORE_TOPIC, "", {"scoreboard": {"TeamScore": n}})
            for share, n in SCORES
        ),
        (stop, state, "Event:MissionState", {"mission": name, "mission_state": "Stop"}),
        (stop + 0.1, "trial", "stop", trial),
    ):
        message = {
            "header": {"timestamp": iso(time).replace("+00:00", "Z")},
            "msg": {"sub_type": kind, "trial_id": mission_id(group, task)},
        }
        yield time, {**message, "data": data, "topic": topic}


def demographics(person: int, *, coded: bool) -> Row:
    """Each closed answer as its REDCap code, or as its text."""
    closed: dict[str, list[tuple[int, object]]] = {
        "sex": [(1, "Male"), (2, "Female"), (4, "Prefer not to say")],
        "hisp": [(0, False), (1, True)],
        "income": [(1, "$25,000 - $ 50,000"), (5, "Greater than $150,000")],
        "edu": [(3, "Some college")],
        "exp_mc": [(0, "Never played it"), (2, "Have played it fairly often")],
        "handedness": [(1, "Right-handed"), (2, "Left-handed")],
        "health_seizure": [(0, "No")],
    }
    answers = {name: choices[person % len(choices)][not coded] for name, choices in closed.items()}
    written = f"{testing.PLANTED_NAME}land, until {testing.PLANTED_START:%Y-%m-%d}"
    return {"age": 18 + person % 20, **answers, "countries_live_one_year": written}


def survey(person: int, *, coded: bool) -> Row:
    return {
        "agent_calm": 1 if coded else "a small amount",
        "agent_intell" if coded else "agent_intel": 40 + person % 50,
        "team_along": 2 if coded else "Agree Strongly",
        "know_team_members": 1 if coded else True,
        "know_person_at_lion": f"{testing.PLANTED_NAME} is my neighbour",
    }
