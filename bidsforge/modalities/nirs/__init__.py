"""Near-infrared spectroscopy."""
