"""Putting logs, pulses and time stamps on one clock."""
