# BrainVision with markers such as "M 11", and a table with one row for each marker.
dataset: {Name: "Scenes, objects and faces"}
recordings: ["sub-p3e2s{subject}/sub-p3e2s{subject}_task-{task}_run-01_eeg.vhdr"]
line_frequency: 60
sidecar: {EEGReference: FCz, EEGGround: Fpz}
channels: {"*": EEG, VEOG: VEOG, HEOG: HEOG, Photosensor: PD}
bad_channels: bad_channels.csv
alignment:
  log: "sub-p3e2s{subject}/*_task-{task}_run-01_beh.tsv"
  markers: [11-32]
  missing: {rt: -99}
  recode: {category: {scenes: scene, objects: object, faces: face}}
  derive:
    answer: {from: resp, map: {j: 2, n/a: 1}}
    correct: {compare: [answer, repeat]}
  columns:
    TrialNumber: trial_number
    category: category
    subcategory: subcategory
    repeat: repeat
    resp: resp
    rt: response_time
    correct: correct
    n_responses: n_responses
  beh: true
exceptions:
  - {subject: 131, alignment: {skip_rows: [1-3]}}
  - {subject: [121, 230, 237], swap_channels: [[VEOG, HEOG]]}
codebook:
  codes:
    11: scene/novel
    12: scene/1back
    21: object/novel
    22: object/1back
    31: face/novel
    32: face/1back
