# A FIF file a person, and that day's empty room beside it.
dataset: {Name: paros}
recordings: ["sub-{subject}_task-{task}_meg.fif"]
empty_room: "sub-{subject}_task-noise_meg.fif"
line_frequency: 60
sidecar: {DewarPosition: upright}
codebook:
  codes:
    11: lexical/low
    21: lexical/high
    31: nonlex/low
    41: nonlex/high
    16: target/low
    26: target/high
