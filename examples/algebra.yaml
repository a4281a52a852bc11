# A BDF and an OpenSesame log a person. Each row sent three triggers, and some were lost.
dataset: {Name: Solving equations}
recordings: ["data/subject{subject}.bdf"]
task: algebra
pad_subjects: 2
line_frequency: 50
sidecar: {EEGReference: CMS/DRL}
channel_names: biosemi32
channels: {"EXG*": EOG}
montage: biosemi32
alignment:
  log: "data/subject-{subject}.csv"
  markers: [fixation, problem, keypad]
  times: [time_fixation, time_problem, time_keypad]
  columns: [trial, block, practice, cur_problem, Retrieval, Transformation, correct]
codebook:
  events:
    - range: [0x10, 0x3F]
      trial_type: "{screen}"
      bits:
        - {column: screen, mask: 0x30, map: {1: fixation, 2: problem, 3: keypad}}
        - {column: problem_type, mask: 0x0F}
  spans:
    - {from: 64, until: 65, trial_type: BAD_break}
