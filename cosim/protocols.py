"""What another package needs to add a protocol; see docs/python.md."""

from adapters.link import Connection, LinkError, Protocol, Sample, Server
from adapters.settings import Device, Point

__all__ = ["Connection", "Device", "LinkError", "Point", "Protocol", "Sample", "Server"]
