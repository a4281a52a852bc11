"""SNIRF files against their sidecars."""
