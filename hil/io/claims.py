"""One armed run for each device on this PC. The operating system frees a claim when its process ends."""

import contextlib
import hashlib
import os
import socket
import tempfile
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from adapters.settings import Device

#: Not the user's own temporary folder, where the system has one that all users share.
_FOLDER = Path("/tmp" if os.name == "posix" else tempfile.gettempdir()) / "cosim-bridge-claims"


class Claims:
    def __init__(self) -> None:
        self._held: dict[str, BaseFileLock] = {}

    def take(self, name: str, device: Device) -> str:
        """Why the device cannot be had, or an empty string."""
        key = hashlib.sha256(_identity(device).encode()).hexdigest()[:32]
        try:
            _FOLDER.mkdir(exist_ok=True)
            with contextlib.suppress(OSError):  # only its owner can, and then has
                _FOLDER.chmod(0o777)
            self._held.setdefault(key, FileLock(_FOLDER / key, timeout=0, mode=0o666)).acquire()
        except Timeout:
            return f"{name} at {device.url} is held by another armed run on this PC; end that one first"
        except OSError as error:
            return f"{name} cannot be claimed in {_FOLDER} ({error.strerror})"
        return ""

    def release(self) -> None:
        for lock in self._held.values():
            lock.release(force=True)


def _identity(device: Device) -> str:
    """The same however the address is spelt."""
    host, port = device.address
    if not port:
        host = os.path.realpath(host) if os.name == "posix" else host.upper()
    else:
        with contextlib.suppress(OSError):
            host = socket.gethostbyname(host)
    return f"{host} {port} {getattr(device, 'unit_id', '')}"
