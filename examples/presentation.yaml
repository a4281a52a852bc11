# Presentation logs alone, one for each person and session. Their times become seconds.
dataset: {Name: Behaviour without a recording}
behaviour:
  - pattern: "{subject}/day{session}/*-{task}.log"
    only: {Event Type: [Picture, Response]}
    columns: {Trial: trial, Event Type: event_type, Code: code, Time: time}
    sidecar: {Instructions: Say which way the middle arrow points.}
