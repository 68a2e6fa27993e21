"""What an operator is shown and can answer. The commands and the console both draw on it."""
