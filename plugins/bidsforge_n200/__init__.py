"""The N200 study."""
