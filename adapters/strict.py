"""Strict JSON. It lives on the ground floor, where receivers need it too."""

from closurebound.strict import MAX_DEPTH, NotStrict, parse, serialize

__all__ = ["MAX_DEPTH", "NotStrict", "parse", "serialize"]
