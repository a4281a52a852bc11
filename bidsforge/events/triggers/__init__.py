"""From digital trigger channels to codes."""
