"""A task's log: finding it, editing its rows, and placing them in a recording."""
