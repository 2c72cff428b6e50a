"""A scenario file as plain data that remembers its lines, and the mistakes found in it."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, MappingNode, SequenceNode
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from adapters.files.hints import FileError
from adapters.files.text import is_legacy_text, read_text
from cosim.errors import InputError, Mistake

KeyPath = tuple[str | int, ...]

MAX_FILE_MB = 5
#: With aliases, a small file can unfold into any number of values.
MAX_VALUES = 500_000
_TAG = "tag:yaml.org,2002:"
_CONSTRUCTED = {f"{_TAG}{kind}" for kind in ("int", "float", "bool", "null")}
_KEPT_AS_TEXT = {f"{_TAG}{kind}" for kind in ("str", "timestamp", "value")}


class Document:
    def __init__(self, path: Path, label: str, data: dict[str, Any] | None = None) -> None:
        """With `data`, the file is not read and only says where relative paths start."""
        self.path, self.label = path, label
        self.mistakes: list[Mistake] = []
        self.notes: list[Mistake] = []  #: worth knowing, but no reason to stop
        self.files = [path]  #: every file that the scenario names
        self.named_files: dict[KeyPath, Path] = {}  #: the same, by the key that names it
        self._lines: dict[KeyPath, int] = {}
        self._included: dict[KeyPath, tuple[str, int]] = {}
        self._origins: dict[KeyPath, tuple[KeyPath, set[str]]] = {}
        self._reported: set[KeyPath] = set()
        self._overridden: set[KeyPath] = set()
        self._faulty: set[KeyPath] = set()
        self._values = 0
        self._yaml = YAML(typ="safe", pure=True)
        self.data = self._read() if data is None else data

    def override(self, overrides: Mapping[str, Any]) -> None:
        """Set values by their dotted path. None removes a key."""
        for dotted, value in overrides.items():
            path: KeyPath = ()
            section, keys = self.data, dotted.split(".")
            while len(keys) > 1 and isinstance(section, dict):
                length = 2 if path[-1:] in (("elements",), ("trips",)) and len(keys) > 2 else 1  # `bus.9` is one key
                key, keys = ".".join(keys[:length]), keys[length:]
                path += (key,)
                if key not in section:
                    self._overridden.add(path)
                section = section.setdefault(key, {})
            if not isinstance(section, dict):
                self.mistakes.append(
                    Mistake(f"{'.'.join(map(str, path))} is a value and has no keys", "--set", key=dotted)
                )
                continue
            self._overridden.add((*path, keys[0]))
            section[keys[0]] = value
            if value is None and path[2:] != ("points",):  # there it also removes a profile's point
                del section[keys[0]]

    def add(self, path: KeyPath, message: str, again: bool = False) -> None:
        """Record a mistake. Unless `again`, a second one at the same key counts as following from the first."""
        if again or path not in self._faulty:
            self._faulty.add(path)
            if (origin := self._origin(path)) == path or origin not in self._reported:
                self._reported.add(origin)
                self.mistakes.append(self._at(origin, message))

    def excuse(self, path: KeyPath) -> None:
        """A mistake at this key would only follow from another."""
        self._faulty.add(path)

    def note(self, path: KeyPath, message: str) -> None:
        if (note := self._at(self._origin(path), message)) not in self.notes:
            self.notes.append(note)

    def derive(self, path: KeyPath, origin: KeyPath, own_keys: Iterable[str]) -> None:
        """The keys at `path` but for `own_keys` were made from those at `origin`, where a mistake then shows once."""
        self._origins[path] = origin, set(own_keys)

    def is_faulty(self, *path: str | int) -> bool:
        """Whether there is a mistake at this key or inside it."""
        return any(faulty[: len(path)] == path for faulty in self._faulty)

    def rename(self, path: KeyPath, key: str) -> None:
        """Let the lines of a misspelt key serve the key that was meant."""
        moved = {(*path[:-1], key, *old[len(path) :]): n for old, n in self._lines.items() if old[: len(path)] == path}
        self._lines |= moved

    def include(self, path: KeyPath, label: str, lines: Mapping[KeyPath, int]) -> None:
        """Let mistakes in keys that came from another file name that file. `lines` are by path below `path`."""
        self._included |= {(*path, *below): (label, line) for below, line in lines.items()}

    @property
    def lines(self) -> Mapping[KeyPath, int]:
        return self._lines

    def file_at(self, path: KeyPath, name: str) -> Path:
        """Relative to the scenario file, or to the working folder for a name given on the command line."""
        given = Path(name.replace("\\", "/")).expanduser()
        self.files.append(given if self._is_overridden(path) and given.exists() else self.path.parent / given)
        self.named_files[path] = self.files[-1]
        return self.files[-1]

    def raise_mistakes(self) -> None:
        if self.mistakes:
            raise InputError(*sorted(self.mistakes, key=lambda mistake: mistake.line or 0), notes=self.notes)

    def _origin(self, path: KeyPath) -> KeyPath:
        origin, own_keys = self._origins.get(path[:2], (path[:2], ()))
        return path if any(key in own_keys for key in path[2:3]) else (*origin, *path[2:])

    def _is_overridden(self, path: KeyPath) -> bool:
        return any(path[:length] in self._overridden for length in range(1, len(path) + 1))

    def _at(self, path: KeyPath, message: str) -> Mistake:
        key = ".".join(map(str, path))
        for above in (path[:length] for length in range(len(path), 0, -1)):
            if above in self._overridden or (above in self._lines and self._is_overridden(above)):
                return Mistake(message, "override", None, key)
            if above in self._lines:
                return Mistake(message, self.label, self._lines[above], key)
            if above in self._included:
                return Mistake(message, *self._included[above], key)
        return Mistake(message, self.label, 1, key)

    def _read(self) -> dict[str, Any]:
        try:
            if self.path.stat().st_size > MAX_FILE_MB * 2**20:
                raise InputError(Mistake(f"it is larger than the limit of {MAX_FILE_MB} MB", self.label))
            text = read_text(self.path).replace("\u00a0", " ")  # as pasted from a web page
            if is_legacy_text(self.path):
                self.notes.append(Mistake("it is not UTF-8, and was read as Windows-1252", self.label))
            node = self._yaml.compose(text)
            data = None if node is None else self._plain(node, ())
        except (OSError, FileError) as error:
            raise InputError(str(error)) from error
        except MarkedYAMLError as error:
            raise InputError(_syntax_mistake(error, text, self.label)) from error
        except (YAMLError, RecursionError) as error:
            problem = "it is nested without end" if isinstance(error, RecursionError) else " ".join(str(error).split())
            raise InputError(Mistake(f"this is not valid YAML: {problem}", self.label)) from error
        if not isinstance(data, dict):
            raise InputError(Mistake("this must be a set of keys; a scenario starts with `version: 1`", self.label, 1))
        return data

    def _plain(self, node: Any, path: KeyPath) -> Any:
        self._values += 1
        if self._values > MAX_VALUES:
            raise InputError(Mistake(f"it holds more than the limit of {MAX_VALUES:,} values", self.label))
        if isinstance(node, MappingNode):
            return self._mapping(node, path)
        if isinstance(node, SequenceNode):
            self._lines |= {(*path, at): item.start_mark.line + 1 for at, item in enumerate(node.value)}
            return [self._plain(item, (*path, at)) for at, item in enumerate(node.value)]
        if node.tag in _CONSTRUCTED:
            try:
                return self._yaml.constructor.construct_object(node)
            except (ValueError, KeyError):
                return node.value
        if node.tag not in _KEPT_AS_TEXT:
            self.add(path, f"the tag {node.tag} is not read; write a plain value")
        return node.value

    def _mapping(self, node: Any, path: KeyPath) -> dict[str, Any]:
        """Keys are text as written."""
        merged: dict[str, Any] = {}
        for key_node, value_node in node.value:
            if key_node.tag == f"{_TAG}merge":
                sources = value_node.value if isinstance(value_node, SequenceNode) else [value_node]
                for source in reversed(sources):
                    shared = self._plain(source, path)
                    if isinstance(shared, dict):
                        merged |= shared
                    else:
                        self.add(path, "`<<` must name a set of keys")
        own_lines: dict[str, int] = {}
        for key_node, value_node in node.value:
            key, line = str(key_node.value).strip(), key_node.start_mark.line + 1
            if key in own_lines:
                message = f"this key is already set on line {own_lines[key]}; remove one of the two"
                self.mistakes.append(Mistake(message, self.label, line, ".".join(map(str, (*path, key)))))
            elif key_node.tag != f"{_TAG}merge":
                own_lines[key] = self._lines[(*path, key)] = line
                merged[key] = self._plain(value_node, (*path, key))
        return merged


def _syntax_mistake(error: MarkedYAMLError, text: str, label: str) -> Mistake:
    mark = error.problem_mark or error.context_mark
    line = mark.line + 1 if mark else 1
    indent = "".join(text.split("\n")[line - 1 : line])
    if "\t" in indent[: len(indent) - len(indent.lstrip())]:
        return Mistake("YAML does not allow tabs here; indent with spaces", label, line)
    begun = f" (begun on line {error.context_mark.line + 1})" if error.context_mark else ""
    return Mistake(
        f"this is not valid YAML: {error.problem}{begun}; check indentation, brackets and quotes", label, line
    )


def parse_override(assignment: str) -> tuple[str, Any]:
    """`key.path=value`, with the value read as YAML."""
    key, equals, text = assignment.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {assignment}: write it as key.path=value, like units.diesel_1.p_max_kw=8")
    try:
        return key.strip(), YAML(typ="safe", pure=True).load(text)
    except (YAMLError, ValueError) as error:
        raise InputError(f"--set {assignment}: the value is not valid YAML; put text in quotes") from error
