"""The built-in effect contracts, as data."""
