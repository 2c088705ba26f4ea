"""Loading `file.py:name`, and blaming the right part of it when it misbehaves."""

import hashlib
import re
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from types import ModuleType
from typing import Any

from emtool.errors import BatchesExhausted, InputError, OutsideDomain
from emtool.support.files import read_text, user_path
from emtool.support.identity import identity_of


def names_plugin(text: str) -> bool:
    return text.endswith(".py") or ".py:" in text


@dataclass(frozen=True)
class Plugin:
    """Carries its source text, so that a cluster's workers need no copy of the file."""

    path: str
    name: str
    source: str
    given: Any = None
    """The function or class itself, if it came through the Python API."""
    arguments: tuple[tuple[str, Any], ...] = ()
    """A model's own, from the brackets after its name."""

    def given_arguments(self, arguments: Mapping[str, Any]) -> "Plugin":
        return replace(self, arguments=tuple(arguments.items()))

    @property
    def title(self) -> str:
        inside = ",".join(f"{key}={value}" for key, value in self.arguments)
        return f"{self.name}[{inside}]" if inside else self.name

    @classmethod
    def of(cls, given: Any) -> "Plugin":
        named = given.func if isinstance(given, partial) else given
        name = re.sub(r"\W", "_", getattr(named, "__name__", type(named).__name__))
        code = getattr(
            getattr(named, "__init__", None), "__code__", getattr(named, "__code__", None)
        )
        return cls(code.co_filename if code else "<python>", name, identity_of(given), given)

    @classmethod
    def read(cls, reference: str) -> "Plugin":
        path, _, name = reference.rpartition(":")
        if not path.endswith(".py") or not name.isidentifier():
            raise InputError(f"{reference!r} does not say what to load; write it as file.py:name")
        plugin = cls(path, name, read_text(user_path(path)))
        plugin.load()
        return plugin

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.source.encode()).hexdigest()

    def load(self) -> Any:
        if self.given is not None:
            return self.given
        with self.blamed("loading the file"):
            module = _execute(self.path, self.source, self.digest)
        if not hasattr(module, self.name):
            raise self.broken(f"the file defines no {self.name!r}")
        return getattr(module, self.name)

    def broken(self, problem: str) -> InputError:
        return InputError(f"plug-in {self.path}:{self.name}: {problem}")

    @contextmanager
    def blamed(self, part: str) -> Iterator[None]:
        """Report an exception from the user's code in one line, with where it arose."""
        try:
            yield
        except (InputError, OutsideDomain, BatchesExhausted):
            raise
        except Exception as error:
            raise self.broken(f"{part} raised {self.described(error)}") from error

    def described(self, error: Exception) -> str:
        """Its kind, the line of the user's file at which it arose, and its message."""
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == self.path]
        where = f" at line {lines[-1]}" if lines else ""
        return f"{type(error).__name__}{where}: {error}"


@cache
def _execute(path: str, source: str, digest: str) -> ModuleType:
    module = ModuleType(f"emtool_plugin_{digest[:12]}")
    module.__file__ = path
    sys.modules[module.__name__] = module  # dataclasses look their module up
    folder = str(user_path(path).resolve().parent)
    if folder not in sys.path:
        sys.path.append(folder)  # for the file's own imports, as when it is run as a script
    exec(compile(source, path, "exec"), module.__dict__)
    return module
