"""Agent clients: their config files, and the hooks that they offer."""
