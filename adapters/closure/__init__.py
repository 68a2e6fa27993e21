"""Closures: one resolver per kind of node, over a disk that knows when it changed."""
