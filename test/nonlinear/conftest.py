from avi.backends import backend, compiled

__all__ = ["backend", "compiled"]
