# N170/1/1_N170.set: a folder for each of seven tasks, and one in it for each person.
dataset: {Name: ERP CORE, License: CC-BY-SA-4.0}
readme: README.txt
recordings: ["{task}/{subject}/{subject}_{task}.set"]
pad_subjects: 3
line_frequency: 60
sidecar: {EEGReference: CMS, Manufacturer: Biosemi}
channels: {"*": EEG, "HEOG_*": HEOG, "VEOG_*": VEOG}
montage: {file: chanlocs.ced, system: EEGLAB, units: mm}
bad_channels: {table: bad_channels.xlsx, numbered: true}
delay: {"stimulus/*": 0.026}      # the screen's
copy: {CHANGES: CHANGES.txt, code: scripts}
exceptions:
  - task: N170
    sidecar: {TaskDescription: Say whether each picture is an object or a texture.}
    codebook:
      codes: {201: response/correct, 202: response/error}
      events:
        - range: [1, 40]
          trial_type: stimulus/face
          <<: &trial
            duration: 0.3
            response: &answer {within: [0.2, 1.0], column: accuracy, map: {201: correct, 202: error}}
        - {range: [41, 80], trial_type: stimulus/car, <<: *trial}
        - {range: [101, 140], trial_type: stimulus/scrambled_face, <<: *trial}
        - {range: [141, 180], trial_type: stimulus/scrambled_car, <<: *trial}
  - task: MMN
    sidecar: {TaskDescription: Watch a silent film and ignore the tones.}
    delay: null
    codebook:
      codes:
        70: {trial_type: tone/deviant, duration: 0.1}
        80: {trial_type: tone/standard, duration: 0.1}
        180: {trial_type: tone/first_standards, duration: 0.1}
  - task: N2pc
    sidecar: {TaskDescription: Say where the gap in the square of the target colour is.}
    codebook:
      codes: {201: response/correct, 202: response/error}
      events:
        - code: [111, 112, 121, 122, 211, 212, 221, 222]
          trial_type: "stimulus/{side}"
          duration: 0.5
          response: *answer
          digits:
            - {column: colour, map: {1: blue, 2: pink}}
            - {column: side, map: {1: left, 2: right}}
            - {column: gap, map: {1: top, 2: bottom}}
  - task: N400
    sidecar: {TaskDescription: Say whether the two words are related.}
    codebook:
      codes: {201: response/correct, 202: response/error}
      events:
        - {code: [111, 112, 121, 122], trial_type: stimulus/prime, duration: 0.2}
        - {code: [211, 212], trial_type: stimulus/related, duration: 0.2, response: *answer}
        - {code: [221, 222], trial_type: stimulus/unrelated, duration: 0.2, response: *answer}
  - task: P3
    sidecar: {TaskDescription: Say whether each letter is the block's target.}
    codebook:
      codes: {201: response/correct, 202: response/error}
      events:
        - range: [11, 55]
          trial_type: "stimulus/{letter}"
          duration: 0.2
          response: *answer
          digits:
            - {column: target, map: &letters {1: A, 2: B, 3: C, 4: D, 5: E}}
            - {column: letter, map: *letters}
  - task: [ERN, LRP]
    sidecar: {TaskDescription: Say which way the middle arrow points.}
    codebook:
      events:
        - code: [11, 12, 21, 22]
          trial_type: "stimulus/{flankers}"
          duration: 0.2
          response: {within: [0.2, 1.0], range: [111, 222]}
          digits:
            - {column: flankers, map: {1: compatible, 2: incompatible}}
            - {column: arrow, map: {1: left, 2: right}}
        - {code: [111, 121, 212, 222], trial_type: response/correct}
        - {code: [112, 122, 211, 221], trial_type: response/error}
