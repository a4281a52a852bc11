"""From matched files and their settings to recordings."""
