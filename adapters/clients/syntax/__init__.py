"""JSON with comments, and TOML, edited in place: what an edit does not name keeps its bytes."""
