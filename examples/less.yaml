# A folder a session, with 11.vhdr, a resumed 12-continued.vhdr, and the rest file rs-11.vhdr.
dataset: {Name: LESS}
recordings:
  - {pattern: "Session {session}/rs-{subject}.vhdr", task: rest, alignment: {}, codebook: null}
  - "Session {session}/{subject}-{part}.vhdr"
  - "Session {session}/{subject}.vhdr"
task: sentences
parts: join
line_frequency: 50
sidecar: {EEGReference: FCz}
alignment:
  log:
    - "Session {session}/logs/subject-{subject}.csv"
    - "Session {session}/logs/subject-{subject}-{part}.csv"
  markers: [1, 2, 3]
  code: property_trigger
  columns: [trial, sentence, correct]
codebook:
  events:
    - column: property            # four codes within 30 ms make a trial
      map: {1: gender, 2: object_marking, 3: verb_agreement}
      trial_type: "{property}/{grammaticality}"
      within: 0.03
      followed_by:
        - {range: [40, 99], index: {column: word}}
        - {column: grammaticality, map: {101: grammatical, 102: violation, 103: ancillary}}
        - {range: [110, 253], index: {column: sentence_number}}
