"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import json
import os
import re
import stat
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from emtool.errors import InputError, WriteError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
LEGACY_ENCODING = "cp1252"
_MOST_LINKS = 40


def user_path(name: str | os.PathLike[str]) -> Path:
    """Every path that a user gives comes through here, so that ~ is always their home."""
    return Path(os.path.expanduser(name))  # noqa: PTH111  # Path's own raises on ~nobody


def bundled(name: str) -> Path:
    """A file under data/ or configs/: inside the package when installed, beside it in a clone."""
    package = Path(__file__).parent.parent
    return (package / "bundled" if (package / "bundled").is_dir() else package.parent) / name


def detect_encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even = head[0::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return LEGACY_ENCODING
    return "utf-8"


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = error.strerror or str(error)
        raise InputError(f"cannot read {path}: {reason}; check the path and the file") from None


@contextmanager
def reading_parquet(path: Path, remedy: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, NotImplementedError) as error:  # the bases of pyarrow's errors
        reason = str(error).partition("\n")[0][:120]
        raise InputError(f"{path} is a damaged Parquet file ({reason}); {remedy}") from None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:  # the reader has had enough, as head does
        raise
    except OSError as error:
        reason = error.strerror or str(error)
        raise WriteError(
            f"cannot write {path}: {reason}; choose a writable place with free space"
        ) from None


def read_text(path: Path) -> str:
    with reading(path):
        raw = path.read_bytes()
    return raw.decode(detect_encoding(raw), errors="replace").rstrip("\x1a")


def read_json(path: Path) -> dict[str, Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        document: dict[str, Any] = {}
        for key, value in pairs:
            if key in document:
                raise InputError(f"{path} gives {key!r} twice; keep one")
            document[key] = value
        return document

    try:
        document = json.loads(read_text(path), object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path} is not valid JSON: {error.msg}, line {error.lineno}; correct it"
        ) from None
    if not isinstance(document, dict):
        raise InputError(f"{path} must hold a JSON object, {{...}}")
    return document


def require_format(version: Any, supported: int, path: Path) -> None:
    if type(version) is not int or version < 1:
        raise InputError(f"{path} has no valid format version; it is damaged or not emtool's")
    if version > supported:
        raise InputError(
            f"{path} has format version {version}, newer than the {supported} that this emtool "
            "reads; upgrade emtool"
        )


def require_writable(folder: Path) -> None:
    """Create the folder and fail now, before any work, if files cannot go there."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        probe = folder / f".{uuid.uuid4().hex}.tmp"
        probe.touch()
        probe.unlink()


def descriptor_of(path: Path) -> int | None:
    """The open file that a name such as - or /dev/stdout stands for, wherever that leads."""
    if str(path) == "-":
        return 1
    for _ in range(_MOST_LINKS):
        place = Path(os.path.realpath(path.parent)) / path.name
        if found := re.fullmatch(rf"/(?:dev|proc/{os.getpid()})/fd/(\d+)", str(place)):
            return int(found[1])
        if not place.is_symlink():
            break
        path = place.parent / place.readlink()
    return None


def is_stream(path: Path) -> bool:
    return descriptor_of(path) is not None or (
        path.exists() and not (path.is_file() or path.is_dir())
    )


@contextmanager
def atomic_file(path: Path) -> Iterator[IO[bytes]]:
    """A file that appears at `path` only when complete. Parquet readers skip its dotted draft.

    A stream is written where it stands, and never truncated or replaced.
    """
    with writing(path):
        if is_stream(path):
            descriptor = descriptor_of(path)
            sys.stdout.flush()
            with (
                path.open("ab")
                if descriptor is None
                else os.fdopen(os.dup(descriptor), "wb") as stream
            ):
                yield stream
            return
        target = path.resolve()
        draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
        try:
            with draft.open("wb") as stream:
                _inherit_permissions(stream.fileno(), target)
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def _inherit_permissions(descriptor: int, replaced: Path) -> None:
    with suppress(OSError):  # a new file, or a file system without modes
        old = replaced.stat()
        os.fchmod(descriptor, stat.S_IMODE(old.st_mode))
        os.fchown(descriptor, -1, old.st_gid)
        os.fchown(descriptor, old.st_uid, -1)


def write_text(path: Path, text: str) -> None:
    with atomic_file(path) as stream:
        stream.write(printable(text).encode())


def printable(text: str) -> str:
    """Without the stray bytes of a file name that is not UTF-8."""
    return re.sub("[\ud800-\udfff]", "\ufffd", text)


def write_json(path: Path, document: dict[str, Any]) -> None:
    """One top-level key a line. Arrays become lists."""
    entries = (
        f"  {json.dumps(key)}: {json.dumps(value, default=lambda array: array.tolist())}"
        for key, value in document.items()
    )
    write_text(path, "{\n" + ",\n".join(entries) + "\n}\n")


def require_output(path: Path, *inputs: Path, flag: str = "--out") -> None:
    """Fail now if this file cannot be written, or would replace one of the command's inputs."""
    if path.is_dir():
        raise InputError(f"{flag} {path} is a folder; give the name of a file")
    if is_stream(path):
        return
    for source in inputs:
        if path.resolve() == source.resolve() or (
            path.exists() and source.exists() and path.samefile(source)
        ):
            raise InputError(f"{flag} {path} would overwrite an input; choose another name")
    if path.exists() and not os.access(path, os.W_OK):
        raise WriteError(f"cannot write {path}: it is read-only; choose another name")
    require_writable(path.resolve().parent)
