"""What the readers share that cannot leave a format to MNE."""
