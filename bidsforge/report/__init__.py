"""Findings as text, JSON, JUnit, SARIF, GitHub annotations and HTML."""
