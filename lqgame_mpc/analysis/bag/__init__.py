"""Reading rosbag2 files in whatever state they are, without ever writing to them."""

from .reader import Bag, printable

__all__ = ["Bag", "printable"]
