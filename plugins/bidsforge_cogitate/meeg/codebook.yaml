version: 1
description: >-
  The low byte of STI101, with the labels of the consortium's own BIDS release. A trial sends five
  codes two frames apart: stimulus, orientation, duration, relevance and trial number.
mask: 0xFF
# Any four trials set and clear each of the eight lines.
faulty_lines: 32
events:
  - range: [1, 20]
    trial_type: "face{identity:02}"
    set: {category: face}
    index: {column: identity}
  - range: [21, 40]
    trial_type: "object{identity:02}"
    set: {category: object}
    index: {column: identity}
  - range: [41, 60]
    trial_type: "letter{identity:02}"
    set: {category: letter}
    index: {column: identity}
  - range: [61, 80]
    trial_type: "false{identity:02}"
    set: {category: "false"}
    index: {column: identity}
  - {code: 101, trial_type: center, set: {orientation: Center}}
  - {code: 102, trial_type: left, set: {orientation: Left}}
  - {code: 103, trial_type: right, set: {orientation: Right}}
  - {code: 151, trial_type: 500ms, set: {duration_ms: 500}}
  - {code: 152, trial_type: 1000ms, set: {duration_ms: 1000}}
  - {code: 153, trial_type: 1500ms, set: {duration_ms: 1500}}
  - {code: 201, trial_type: task relevant target, set: {relevance: Relevant target}}
  - {code: 202, trial_type: task relevant non target, set: {relevance: Relevant non-target}}
  - {code: 203, trial_type: task irrelevant, set: {relevance: Irrelevant}}
  - range: [111, 148]
    trial_type: "trial{number:02}"
    index: {column: number}
  - range: [161, 200]
    trial_type: "sequence{miniblock:02}"
    index: {column: miniblock}
  - {code: 96, trial_type: stimulus offset}
  - {code: 97, trial_type: blank offset}
  - {code: 255, trial_type: response}
  # The release has two spaces here, and scripts depend on them.
  - {code: 81, trial_type: "onset of  recording"}
  - {code: 83, trial_type: offset of recording}
  - {code: 86, trial_type: start experiment}
