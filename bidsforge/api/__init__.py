"""The functions that users call. They return results, and never print or exit."""
