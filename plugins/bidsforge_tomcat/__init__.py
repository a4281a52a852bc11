"""The ToMCAT release."""
