"""The local web page. Its routes serve that page alone: they are no API, and change freely."""
