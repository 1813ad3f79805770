"""The slotted LIFO queue with a volume limit. `build_slotted_queue` lists the table's keys."""

from solvers.slotted_model import SLOTTED_METRICS, SlottedQueue, build_slotted_queue

__all__ = ["SLOTTED_METRICS", "SlottedQueue", "build_slotted_queue"]
