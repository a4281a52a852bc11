"""Metrics and plots of clock alignment."""
