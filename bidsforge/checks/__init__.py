"""Checks on a dataset: BIDS, integrity, privacy, participants and QC."""
