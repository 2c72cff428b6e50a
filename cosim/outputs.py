"""Files that a command writes: checked before the work, and complete or absent after it."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from cosim.errors import InputError


def require_writable(outputs: Mapping[str, str | Path | None], inputs: Iterable[Path]) -> None:
    """`outputs` maps the ending that each file must have to its path, if it is asked for."""
    existing = [each for each in inputs if each.exists()]
    for ending, name in outputs.items():
        if name is None:
            continue
        path = Path(str(name))
        if path.is_dir() or path.suffix.lower() != ending:
            raise InputError(f"{path} is to be written as a {ending} file; give it that ending")
        if path.exists() and any(path.samefile(each) for each in existing):
            raise InputError(f"{path} is an input and is not overwritten; choose another name")
        with _write_errors(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            _partial(path).touch()
            _partial(path).unlink()


@contextmanager
def replacing(name: str | Path) -> Iterator[Path]:
    """Gives a path to write, which takes the place of `name` only if all goes well."""
    path = Path(name)
    try:
        with _write_errors(path):
            yield _partial(path)
            _partial(path).replace(path)
    finally:
        _partial(path).unlink(missing_ok=True)


def _partial(path: Path) -> Path:
    return path.with_name(f"{path.name}.partial")


@contextmanager
def _write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write {path} ({error.strerror or error}); close it, or choose another place"
        ) from error


def inert(header: str) -> str:
    """A spreadsheet takes a cell that starts like this for a formula. Our reader drops the apostrophe."""
    return f"'{header}" if header.lstrip().startswith(("=", "+", "-", "@")) else header
