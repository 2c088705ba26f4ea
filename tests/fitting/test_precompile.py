"""A first fit compiles its kernels in a second process too."""

import subprocess

from emtool.fitting import precompile


def test_a_first_fit_is_helped_by_a_process_that_does_not_outlive_it(monkeypatch):
    started, start = [], subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[-1]
    )
    precompile.precompile()
    with precompile.compiling_ahead(2):
        assert not started  # all is on disk
    monkeypatch.setattr(precompile, "awaits_caching", lambda kernel: True)
    with precompile.compiling_ahead(1):
        assert not started
    with precompile.compiling_ahead(2):
        assert len(started) == 1
    assert started[0].returncode is not None
