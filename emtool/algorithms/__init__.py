"""The algorithms, in the expectation space. Each is written once and knows no model.

An algorithm is a generator over a `SamplePath`. It yields first at iteration 0, and then whenever
the path pauses. Its mini-batch iteration is a small `Step` class, which `SamplePath.iterate` runs
compiled.

The notation is the paper's. Ŝ is the current statistic, T is the M-step, and s̄ is the E-step on all
n rows. s̄_B is the E-step on a mini-batch B of b rows, and γ is the step size. h(s) = s̄∘T(s) − s is
the mean field, which vanishes at EM's fixed points. −W(s) is the mean log-likelihood at T(s), less
any penalty.
"""
