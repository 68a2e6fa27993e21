from tests.warm import forking, space

__all__ = ["forking", "space"]
