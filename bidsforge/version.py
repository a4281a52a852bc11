"""The versions that bidsforge writes into datasets."""

__version__ = "0.1.0"
BIDS_VERSION = "1.11.1"
