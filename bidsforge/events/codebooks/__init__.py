"""From codes to what they mean."""
