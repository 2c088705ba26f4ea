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
    """Tell a reference to a plug-in, such as file.py:name, from the name of a built-in."""
    return text.endswith(".py") or ".py:" in text


@dataclass(frozen=True)
class Plugin:
    """A user's algorithm or model.

    It carries its source text, so that a cluster's workers need no copy of the file.
    """

    path: str
    name: str
    source: str
    """The file's text, or a fingerprint of the object in `given`."""
    given: Any = None
    """The function or class itself, if it came through the Python API."""
    arguments: tuple[tuple[str, Any], ...] = ()
    """A model's arguments, from the brackets after its name."""

    def given_arguments(self, arguments: Mapping[str, Any]) -> "Plugin":
        """Return a copy that has these arguments."""
        return replace(self, arguments=tuple(arguments.items()))

    @property
    def title(self) -> str:
        """The name, with any arguments in brackets."""
        inside = ",".join(f"{key}={value}" for key, value in self.arguments)
        return f"{self.name}[{inside}]" if inside else self.name

    @classmethod
    def of(cls, given: Any) -> "Plugin":
        """Wrap a function or class that came through the Python API."""
        definition = given.func if isinstance(given, partial) else given
        python_name = getattr(definition, "__name__", type(definition).__name__)
        name = re.sub(r"\W", "_", python_name)

        # A class is located by the code of its constructor, and a function by its own.
        constructor = getattr(definition, "__init__", None)
        function_code = getattr(definition, "__code__", None)
        code = getattr(constructor, "__code__", function_code)
        path = code.co_filename if code else "<python>"
        return cls(path, name, identity_of(given), given)

    @classmethod
    def read(cls, reference: str) -> "Plugin":
        """Read the plug-in that file.py:name refers to, and check that it loads."""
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
        """Return the user's function or class. Its file runs only the first time."""
        if self.given is not None:
            return self.given
        with self.blamed("loading the file"):
            module = _execute(self.path, self.source, self.digest)
        if not hasattr(module, self.name):
            raise self.broken(f"the file defines no {self.name!r}")
        return getattr(module, self.name)

    def broken(self, problem: str) -> InputError:
        """Make the error that reports a problem with this plug-in."""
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
        """Give an error's type, the line of the user's file at which it arose, and its message."""
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == self.path]
        where = f" at line {lines[-1]}" if lines else ""
        return f"{type(error).__name__}{where}: {error}"


@cache
def _execute(path: str, source: str, digest: str) -> ModuleType:
    """Run a plug-in's source text as a new module."""
    module = ModuleType(f"emtool_plugin_{digest[:12]}")
    module.__file__ = path
    sys.modules[module.__name__] = module  # dataclasses look their module up
    folder = str(user_path(path).resolve().parent)
    if folder not in sys.path:
        sys.path.append(folder)  # for the file's own imports, as when it is run as a script
    exec(compile(source, path, "exec"), module.__dict__)
    return module
