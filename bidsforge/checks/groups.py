"""Checks on people recorded together."""
