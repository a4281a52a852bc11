"""Each independent library, asked through its public API."""
