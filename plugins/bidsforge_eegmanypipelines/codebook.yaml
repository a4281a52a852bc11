version: 1
description: One four-digit code at each image onset.
ignore: [Time 0, New Segment]
# The codes were made after the recording, and passed through no port.
faulty_lines: ignore
events:
  - range: [1000, 2999]
    trial_type: "{scene_category}/{old}/{behavior}/{subsequent_memory}"
    duration: 0.5
    digits:
      - column: scene_category
        map: {1: manmade, 2: natural}
      - column: old
        map: {0: new, 1: old}
      - column: behavior
        map: {1: hit, 2: miss, 3: falsealarm, 4: correctreject, 9: na}
      - column: subsequent_memory
        map: {0: subsequent_forgotten, 1: subsequent_remembered, 9: na}
impossible:
  - {old: new, behavior: [hit, miss]}
  - {old: old, behavior: [falsealarm, correctreject]}
columns:
  trial_type:
    description: An image, labelled scene_category/old/behavior/subsequent_memory.
  scene_category:
    description: The kind of scene, from the code's first digit.
    levels:
      manmade: A building or a highway.
      natural: A beach or a forest.
  old:
    description: Whether the image had been shown before, from the second digit.
    levels:
      new: Its first showing.
      old: A repeat.
  behavior:
    description: The old/new judgement, from the third digit.
    levels:
      hit: A repeat, judged old.
      miss: A repeat, judged new.
      falsealarm: A first showing, judged old.
      correctreject: A first showing, judged new.
      na: No judgement was coded.
  subsequent_memory:
    description: The outcome at this image's next showing, from the fourth digit.
    levels:
      subsequent_remembered: It was recognised.
      subsequent_forgotten: It was judged new.
      na: It has no later outcome.
