"""What a folder's names and files show of a study, for its first study file."""
