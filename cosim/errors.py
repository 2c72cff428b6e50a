"""The errors that a user can meet."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Mistake:
    message: str
    file: str = ""
    line: int | None = None
    key: str = ""

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}" if self.line else self.file
        return ": ".join(part for part in (place, self.key, self.message) if part)


class CosimError(Exception):
    """The base of all errors of this package."""


class InputError(CosimError):
    """Bad input, found before anything started. `mistakes` has every one."""

    def __init__(self, *mistakes: Mistake | str, notes: Iterable[Mistake] = ()) -> None:
        self.notes = list(notes)
        self.mistakes = [Mistake(each) if isinstance(each, str) else each for each in mistakes]
        super().__init__("\n".join(map(str, self.mistakes)))


class RunError(CosimError):
    """The input was fine, but the work could not begin: a device does not answer, or a port is taken."""


def closest(word: str, choices: Iterable[str]) -> str | None:
    by_lower = {choice.lower(): choice for choice in choices}
    longer = [choice for choice in by_lower if choice.startswith(f"{word.lower()}_")]
    found = longer[:1] or difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0.65)
    found = found or [choice for choice in by_lower if word.lower() in choice.split("-")]
    return by_lower[found[0]] if found else None


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about a name that does not exist."""
    names = list(choices)
    if match := closest(word, names):
        return f"did you mean '{match}'?"
    if not names:
        return "there is none yet"
    return f"choose from {', '.join(names if len(names) <= 24 else [*names[:6], '...', names[-1]])}"
