"""Two readings of one recording, held against each other."""
