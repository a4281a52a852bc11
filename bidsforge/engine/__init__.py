"""Plan, run, commit: everything between a plugin's description and the dataset on disk."""
