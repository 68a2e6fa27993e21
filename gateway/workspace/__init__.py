"""The workspace: the files that an operator writes, and the grants and keys beside them."""
