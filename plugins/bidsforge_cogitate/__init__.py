"""COGITATE Experiment 1. The plugins are ``meeg``, ``ieeg`` and ``fmri``; they share the rest."""
