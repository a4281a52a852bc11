"""The logs of stimulus programs: their layouts, time units and marks for "no response"."""
