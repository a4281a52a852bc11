"""The checks in which libraries that share no code with ours read the dataset and its source."""
