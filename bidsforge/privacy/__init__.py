"""What identifies someone, and what replaces it."""
