"""A device's values as bytes within a JSON message, which is far quicker than writing out their digits."""

import base64
from array import array
from collections.abc import Iterable
from typing import Any


def pack_values(values: Iterable[Any]) -> str:
    return base64.b64encode(array("d", values)).decode()


def unpack_values(text: str) -> list[float]:
    return array("d", base64.b64decode(text)).tolist()
