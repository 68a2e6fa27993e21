"""Effects: the contract engine, and the readers that turn values into targets."""
