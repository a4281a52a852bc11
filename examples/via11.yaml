# One trigger marks the first tone. A .mat holds the order and the times of all of them.
dataset: {Name: VIA11 mismatch negativity}
recordings: ["{subject}_{task}.bdf"]
session: via11
pad_subjects: 3
line_frequency: 50
sidecar: {EEGReference: CMS/DRL, Manufacturer: Biosemi}
channels: {"EXG*": EMG}
triggers: {masks: [0xFF]}
alignment:
  log: "subject_{subject}_{task}_triggers.mat"
  anchor: {marker: 1, at: first}
  times: start_samples
  unit: {start_samples: 44100 Hz}
  derive:
    tone: {from: mmn_codes, map: {1: std, 2: dev1, 3: dev2, 4: dev3}}
    length: {from: mmn_codes, map: {1: 0.05, 2: 0.05, 3: 0.1, 4: 0.1}}
  trial_type: tone
  duration: length
  columns: [rand_ISI]
delay: {std: 0.037, "dev*": 0.037}        # from the trigger to the headphones
stim_file: {std: std.wav, "dev*": "{trial_type}.wav"}
copy: {stimuli: "*.wav", code: "*.m"}
exceptions:
  - {subject: 146, alignment: {anchor: {marker: 2}}}
codebook:
  codes: {1: start, 2: restart}
