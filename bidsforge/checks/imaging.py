"""Checks and pictures of MRI and CT."""
