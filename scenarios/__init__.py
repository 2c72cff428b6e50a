"""Ready-to-run scenarios, one folder each."""

from pathlib import Path

FILE_NAME = "scenario.yaml"


def bundled() -> dict[str, Path]:
    return {path.parent.name: path for path in sorted(Path(__file__).parent.glob(f"*/{FILE_NAME}"))}


def description(path: Path) -> str:
    lines = path.read_text(encoding="utf-8").splitlines()
    return next(line.partition(":")[2].strip() for line in lines if line.startswith("description:"))
