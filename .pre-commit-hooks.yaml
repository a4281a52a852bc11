- id: bidsforge-validate
  name: bidsforge validate
  description: Check a BIDS dataset's structure, integrity, privacy and demographics.
  entry: bidsforge validate
  args: [.]
  language: python
  pass_filenames: false
  always_run: true
