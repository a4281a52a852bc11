# P01_F_1.bdf to P01_f_8.bdf: one recording in eight files, and an F of either case.
dataset: {Name: Face13}
recordings: ["P{subject}_F_{part}.bdf"]
task: faceFO
parts: join
line_frequency: 60
sidecar: {EEGReference: CMS/DRL, Manufacturer: Biosemi}
keep_channels: ["[A-D][0-9]*"]    # the cap's 128
montage: {file: BioSemi_BUCANL_EEGLAB.sfp, units: m}
exceptions:
  - {subject: 2, drop_events: [[10, 14]]}
codebook:
  events:
    - range: [11, 46]
      trial_type: "{picture}"
      digits:
        - {column: picture, map: {1: face_upright, 2: face_inverted, 3: house_upright, 4: house_inverted}}
        - {column: exemplar}
  codes: {201: press_left, 202: press_right}
