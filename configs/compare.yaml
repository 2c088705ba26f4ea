# The defaults of `emtool compare`, and its built-in suite.
format_version: 1
# `effort` is the most that tuning one algorithm on one problem may take, in budgets of `passes`.
# `overlapping` ranks the algorithms much as `missing` does, so it runs only by name or with `all`.
# The `large` problems are for `--n`, and run only by name.
full:
  {epsilon: 1e-8, likelihood_epsilon: 1e-4, passes: 300, starts: 10, effort: 12,
   problem: "mnist,mnist-full,separated,small,scalar,missing,regression,topics,classes,counts,schools,logit",
   large: &large "patches,vocabulary"}
quick:
  {epsilon: 1e-8, likelihood_epsilon: 1e-4, passes: 120, starts: 3, effort: 4, rows: 4000,
   problem: "mnist,separated,scalar", large: *large}
# What a grid leaves open.
settings:
  batch_size: sqrt(n)
  step_size: 0.05
  inner_steps: 1 + n/b/3
  warmup_batch_size: sqrt(n)
  warmup_step_size: 0.1
# Each is a config for `emtool run`, with `mnist` (its first n rows and p columns), `clusters` or
# `lines` (see datasets/builtin.py) for the data, and perhaps a share of `missing` cells. Its own
# `epsilon`, for ‖h‖², takes the place of the default one. `n` gives it sizes, as `--n` does.
problems:
  mnist: {mnist: {n: 60000, p: 20}, model: tied, components: 12, start: kwedlo}
  mnist-full: {mnist: {n: 30000, p: 5}, model: full, components: 5}
  overlapping: {clusters: {n: 100000, p: 3, g: 4, gap: 3.5}, model: diag, components: 4}
  separated: {clusters: {n: 20000, p: 8, g: 4, gap: 7}, model: spherical, components: 4}
  small: {clusters: {n: 2000, p: 3, g: 3, gap: 3.5}, model: full, components: 3}
  scalar: {dataset: synthetic, n: 50000}
  missing: {mnist: {n: 30000, p: 4}, missing: 0.2, model: diag, components: 4}
  regression: {lines: {n: 40000, p: 4, g: 3, gap: 3}, model: regression, target: 3, components: 3}
  # Real data, which data/README.md describes. docs/compare.md says how each ε was chosen.
  topics: {dataset: austen-words, model: plsa, components: 6, epsilon: 1e-11}
  classes: {dataset: personality, categorical: 0-24, keep_missing: true, components: 4, epsilon: 1e-7}
  counts: {dataset: austen-style, counts: 0-9, components: 4, epsilon: 1e-6}
  schools: {dataset: exam-scores, model: mixed, target: score, group: school, random: gcse, epsilon: 1e-3}
  logit: {dataset: aggression, model: mixed-logit, target: would, group: person, epsilon: 1e-2}
  patches: {dataset: patches, model: full, components: 6}
  vocabulary: {dataset: austen-all-words, model: plsa, components: 6, epsilon: 1e-7}
