"""Register maps of common devices, as data. None has been tried on hardware."""

from pathlib import Path

#: The keys that describe a profile, and are no keys of a device.
ABOUT_KEYS = ("description", "source", "status")


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.yaml"))}
