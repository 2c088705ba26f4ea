"""Machine code on disk. Whatever happens to it costs a recompilation at most.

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


def _digest(key: Any) -> str:
    return hashlib.sha256(f"{numba.__version__} {key}".encode()).hexdigest()[:12]


class _Files:
    """Stands in for Numba's IndexDataCacheFile."""

    def __init__(self, folder: str, stem: str) -> None:
        self._folder = Path(folder)
        self._stem = stem

    def _path(self, key: Any) -> Path:
        return self._folder / f"{self._stem}.{_digest(key[1])}{_digest(key)}.nbc"  # the CPU first

    def load(self, key: Any) -> Any:
        content = self._path(key).read_bytes()
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            return None
        stored_key, callees, data = pickle.loads(content[32:])  # our own file, as Numba's would be
        if stored_key != key:
            return None
        for callee in callees:
            link(callee)
        return data

    def save(self, key: Any, callees: list[Callee], data: Any) -> None:
        content = dumps((key, callees, data))
        draft = self._folder / f".{uuid.uuid4().hex}.tmp"
        try:
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)

    def holds_any(self, cpu: Any) -> bool:
        return any(self._folder.glob(f"{self._stem}.{_digest(cpu)}*.nbc"))

    def flush(self) -> None:
        pass


class KernelCache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _Files(self._cache_path, self._impl.filename_base)

    def is_empty(self) -> bool:
        """For this CPU."""
        return not self._cache_file.holds_any(cpu_target.target_context.codegen().magic_tuple())

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # absent, unreadable, or from other versions of the libraries
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._impl.check_cachable(compiled):
            key = self._index_key(signature, compiled.codegen)
            with suppress(OSError):  # such as a full disk
                self._impl.locator.ensure_cache_path()
                self._cache_file.save(key, callees_of(compiled), self._impl.reduce(compiled))
