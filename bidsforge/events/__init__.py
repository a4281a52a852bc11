"""Trigger steps, codebooks, pulses and clock alignment: arrays in, tables out, no I/O."""
