"""COGITATE Experiment 1."""
