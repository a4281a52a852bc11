"""What lets a lab adopt validation: baselines, a few subjects at a time, existing settings."""
