"""The keys that the study file of every plugin has."""
