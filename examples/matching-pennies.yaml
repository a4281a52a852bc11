# BrainVision with 300 markers, and a table of the 300 trials.
dataset: {Name: Matching pennies, License: PDDL}
recordings: ["raw/sub-{subject}.vhdr"]
task: matchingpennies
line_frequency: 50
sidecar: {EEGReference: Fz}
alignment:
  log: "raw/sub-{subject}_trials.tsv"
  markers: [1, 2]
  code: value
  unit: {response_time: ms}
  columns: [trial, stage, hand_raised, bci_prediction, response_time, stim_file]
copy:
  stimuli: pictures
  sourcedata: "raw/*_trials.tsv"
  code: task
  CHANGES: CHANGES
  LICENSE: LICENSE
codebook:
  codes: {1: raised-left, 2: raised-right}
