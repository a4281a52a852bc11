"""Datasets of which a part is not at hand: what can still be said, and what was not checked."""
