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
from numba.core.serialize import dumps

from emtool.kernels.linking import Callee, callees_of, link


class _Files:
    """Stands in for Numba's IndexDataCacheFile."""

    def __init__(self, folder: str, stem: str) -> None:
        self._folder, self._stem = Path(folder), stem
        self.callees: list[Callee] = []
        """Of the kernel that is saved next."""

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(f"{numba.__version__} {key}".encode()).hexdigest()
        return self._folder / f"{self._stem}.{digest[:20]}.nbc"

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

    def save(self, key: Any, data: Any) -> None:
        content = dumps((key, self.callees, data))
        draft = self._folder / f".{uuid.uuid4().hex}.tmp"
        try:
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)

    def is_empty(self) -> bool:
        return not any(self._folder.glob(f"{self._stem}.*.nbc"))

    def flush(self) -> None:
        pass


class KernelCache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _Files(self._cache_path, self._impl.filename_base)

    def is_empty(self) -> bool:
        return self._cache_file.is_empty()

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # absent, unreadable, or from other versions of the libraries
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        self._cache_file.callees = callees_of(compiled)
        with suppress(OSError):  # such as a full disk
            super().save_overload(signature, compiled)
