"""Removing the face from an anatomical image, and checking the result."""
