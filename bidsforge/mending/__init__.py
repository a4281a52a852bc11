"""Mending what has exactly one right answer. Menders propose; one module writes."""
