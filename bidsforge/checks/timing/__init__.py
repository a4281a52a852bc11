"""Whether events lie where they should, by the record of their alignment and by the signal."""
