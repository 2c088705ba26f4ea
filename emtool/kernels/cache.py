"""The cache of kernels' machine code on disk. Damage to it costs a recompilation at most.

Numba's own cache numbers its files through an index that is written without a lock. Here a file is
named by what it holds, appears whole or not at all, and carries a checksum.
"""

import hashlib
import pickle
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target
from numba.core.serialize import dumps

from emtool.kernels.linking import Callee, callees_of, link

_CHECKSUM_BYTES = 32  # the length of a SHA-256


def _checksum(payload: bytes) -> bytes:
    return hashlib.sha256(payload).digest()


def _digest(key: Any) -> str:
    """A short text for a file's name, which changes with the key and with Numba's version."""
    return hashlib.sha256(f"{numba.__version__} {key}".encode()).hexdigest()[:12]


class _CacheFiles:
    """The files of one kernel. This class stands in for Numba's IndexDataCacheFile.

    There is a file for each of Numba's keys, which are (signature, CPU, hashes of the function).
    A file holds a checksum, and then a pickle of the key, the callees and the machine code.
    """

    def __init__(self, folder: str, stem: str) -> None:
        self._folder = Path(folder)
        self._stem = stem

    def _path(self, key: Any) -> Path:
        # The CPU comes first in the name, so that `holds_any` can find its files by a prefix.
        cpu = key[1]
        return self._folder / f"{self._stem}.{_digest(cpu)}{_digest(key)}.nbc"

    def load(self, key: Any) -> Any:
        """Read a kernel and link its callees. Returns None for a damaged file, or another key's."""
        content = self._path(key).read_bytes()
        checksum = content[:_CHECKSUM_BYTES]
        payload = content[_CHECKSUM_BYTES:]
        if _checksum(payload) != checksum:
            return None
        # The pickle is our own file, and is trusted as Numba trusts those of its cache.
        stored_key, callees, data = pickle.loads(payload)
        if stored_key != key:
            return None
        for callee in callees:
            link(callee)
        return data

    def save(self, key: Any, callees: list[Callee], data: Any) -> None:
        """Write a draft and rename it, so that no other process sees half a file."""
        payload = dumps((key, callees, data))
        draft = self._folder / f".{uuid.uuid4().hex}.tmp"
        try:
            draft.write_bytes(_checksum(payload) + payload)
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)

    def holds_any(self, cpu: Any) -> bool:
        return any(self._folder.glob(f"{self._stem}.{_digest(cpu)}*.nbc"))

    def flush(self) -> None:
        """Numba calls this to empty its index. There is no index here."""


class KernelCache(FunctionCache):
    """Numba's cache of one function, kept in our own files."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _CacheFiles(self._cache_path, self._impl.filename_base)

    def is_empty(self) -> bool:
        """Whether the cache holds no machine code for this CPU."""
        cpu = cpu_target.target_context.codegen().magic_tuple()
        return not self._cache_file.holds_any(cpu)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # The file is absent, unreadable, or from other libraries' versions.
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._impl.check_cachable(compiled):
            return
        key = self._index_key(signature, compiled.codegen)
        with suppress(OSError):  # such as a full disk
            self._impl.locator.ensure_cache_path()
            self._cache_file.save(key, callees_of(compiled), self._impl.reduce(compiled))
