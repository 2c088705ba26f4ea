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

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
LEGACY_ENCODING = "cp1252"
"""The guess for text that is not Unicode."""
STDOUT_DESCRIPTOR = 1
_DOS_END_OF_FILE = "\x1a"
_MOST_LINKS = 40  # as many as Linux follows, so that a loop of links ends


def user_path(name: str | os.PathLike[str]) -> Path:
    """Expand ~ to the home folder. Every path that a user gives comes through here."""
    return Path(os.path.expanduser(name))  # noqa: PTH111  # Path's own raises on ~nobody


def bundled(name: str) -> Path:
    """Locate a file under data/ or configs/.

    Those folders are inside the package when it is installed, and beside it in a clone.
    """
    package = Path(__file__).parent.parent
    if (package / "bundled").is_dir():
        return package / "bundled" / name
    return package.parent / name


def detect_encoding(head: bytes) -> str:
    """Guess the encoding of a text file from its first bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding

    # In UTF-16 an ASCII character has one zero byte, always on the same side.
    even_zeros = head[0::2].count(0)
    odd_zeros = head[1::2].count(0)
    many_on_one_side = max(even_zeros, odd_zeros) > len(head) / 8
    few_on_the_other = min(even_zeros, odd_zeros) < len(head) / 50
    if many_on_one_side and few_on_the_other:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"

    # An incremental decoder accepts a last character that the head cuts in two.
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        decoder.decode(head)
    except UnicodeDecodeError:
        return LEGACY_ENCODING
    return "utf-8"


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a failure to read `path` into an InputError of one line."""
    try:
        yield
    except OSError as error:
        reason = error.strerror or str(error)
        raise InputError(f"cannot read {path}: {reason}; check the path and the file") from None


@contextmanager
def reading_parquet(path: Path, remedy: str) -> Iterator[None]:
    """Turn pyarrow's complaints about `path` into an InputError that ends with `remedy`."""
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, NotImplementedError) as error:  # the bases of pyarrow's errors
        first_line = str(error).partition("\n")[0]
        reason = first_line[:120]
        raise InputError(f"{path} is a damaged Parquet file ({reason}); {remedy}") from None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` into a WriteError of one line."""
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
    """Read a whole text file, in the encoding that it seems to have."""
    with reading(path):
        raw = path.read_bytes()
    text = raw.decode(detect_encoding(raw), errors="replace")
    return text.rstrip(_DOS_END_OF_FILE)


def read_json(path: Path) -> dict[str, Any]:
    """Read a file that holds one JSON object, and refuse a repeated key."""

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
    """Refuse a file whose format version is invalid, or newer than the `supported` one."""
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
    """Return the file descriptor that a name such as - or /dev/stdout stands for, if any.

    Links are followed one at a time, because resolving them all would go past the descriptor to
    the file that it has open.
    """
    if str(path) == "-":
        return STDOUT_DESCRIPTOR
    descriptor_pattern = rf"/(?:dev|proc/{os.getpid()})/fd/(\d+)"
    for _ in range(_MOST_LINKS):
        location = Path(os.path.realpath(path.parent)) / path.name
        if match := re.fullmatch(descriptor_pattern, str(location)):
            return int(match[1])
        if not location.is_symlink():
            break
        path = location.parent / location.readlink()
    return None


def is_stream(path: Path) -> bool:
    """Tell whether `path` names an open descriptor, or something like a pipe or a device."""
    if descriptor_of(path) is not None:
        return True
    return path.exists() and not (path.is_file() or path.is_dir())


@contextmanager
def atomic_file(path: Path) -> Iterator[IO[bytes]]:
    """Open a file for writing that appears at `path` only when it is complete.

    Until then it is a draft whose name begins with a dot, which Parquet readers skip. A stream,
    such as a pipe, is written directly, and is never truncated or replaced.
    """
    with writing(path):
        if is_stream(path):
            with _open_stream(path) as stream:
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


def _open_stream(path: Path) -> IO[bytes]:
    """Open a stream so that what is written comes after all that was printed before."""
    descriptor = descriptor_of(path)
    sys.stdout.flush()
    if descriptor is None:
        return path.open("ab")
    return os.fdopen(os.dup(descriptor), "wb")


def _inherit_permissions(descriptor: int, replaced: Path) -> None:
    """Give a draft the mode, group and owner of the file that it replaces, as far as allowed."""
    with suppress(OSError):  # a new file, or a file system without modes
        old = replaced.stat()
        os.fchmod(descriptor, stat.S_IMODE(old.st_mode))
        os.fchown(descriptor, -1, old.st_gid)
        os.fchown(descriptor, old.st_uid, -1)


def write_text(path: Path, text: str) -> None:
    with atomic_file(path) as stream:
        stream.write(printable(text).encode())


def printable(text: str) -> str:
    """Replace the stray bytes of a file name that is not UTF-8, which cannot be encoded."""
    return re.sub("[\ud800-\udfff]", "\ufffd", text)


def write_json(path: Path, document: dict[str, Any]) -> None:
    """Write a JSON object with one top-level key a line. Arrays become lists."""
    entries = []
    for key, value in document.items():
        encoded = json.dumps(value, default=lambda array: array.tolist())
        entries.append(f"  {json.dumps(key)}: {encoded}")
    write_text(path, "{\n" + ",\n".join(entries) + "\n}\n")


def require_output(path: Path, *inputs: Path, flag: str = "--out") -> None:
    """Fail now if this file cannot be written, or would replace one of the command's inputs."""
    if path.is_dir():
        raise InputError(f"{flag} {path} is a folder; give the name of a file")
    if is_stream(path):
        return
    for source in inputs:
        if _is_same_file(path, source):
            raise InputError(f"{flag} {path} would overwrite an input; choose another name")
    if path.exists() and not os.access(path, os.W_OK):
        raise WriteError(f"cannot write {path}: it is read-only; choose another name")
    require_writable(path.resolve().parent)


def _is_same_file(path: Path, other: Path) -> bool:
    if path.resolve() == other.resolve():
        return True
    return path.exists() and other.exists() and path.samefile(other)  # as with hard links
