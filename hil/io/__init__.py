"""The I/O process, which owns every connection and guards every write, and the loop's view of it."""
