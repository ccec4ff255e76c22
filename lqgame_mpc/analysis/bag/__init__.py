"""Reading rosbag2 files in whatever state they are, without ever writing to them."""

from ...errors import MissingDependencyError

try:
    from .reader import Bag, printable
except ImportError as error:
    raise MissingDependencyError(
        f"reading a bag needs rosbags and tqdm (pip install '.[analysis]'): {error}"
    ) from None

__all__ = ["Bag", "printable"]
