"""The world, turned into kernel values."""
