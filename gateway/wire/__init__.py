"""JSON-RPC as raw values: parsed once, strictly, and forwarded as parsed."""
