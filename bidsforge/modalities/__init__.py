"""What BIDS wants: for each kind of data a protocol, its sidecars and its one writer."""
