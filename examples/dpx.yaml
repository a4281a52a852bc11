# sub-01/sub-01.bdf, with that person's demographics beside it.
dataset: {Name: Dot pattern expectancy task}
recordings: ["sub-{subject}/sub-{subject}.bdf"]
task: dpxtt
pad_subjects: 3
participants: "sub-{subject}/demographics.tsv"
line_frequency: 50
sidecar: {EEGReference: CMS/DRL, TaskDescription: "DPX, with the effects of time on task"}
montage: standard_1020
channels:
  "EXG[1-4]": EOG
  "EXG[5-8]": {drop: true}
codebook:
  codes:
    12: response/correct/non_target
    13: response/correct/target
    112: response/incorrect/non_target
    113: response/incorrect/target
    127: start_record
    245: pause_record
  events:
    - {range: [70, 75], index: {column: pattern, start: 0}, trial_type: cue}
    - {range: [76, 81], index: {column: pattern, start: 0}, trial_type: probe}
  ignore: [{range: [246, 65535]}]
