"""What readers that share no code with ours see in a source or a dataset."""
