"""The one table reader, demographics, and the exact text of BIDS tables."""
