# `make scaling`: the algorithms against n. It is a config for `emtool compare`.
format_version: 1
algo: em,squarem,fiem,sem-vr,spider-em,auto
starts: 6
passes: 200
# `make reference` turns this on.
also_as_published: false
problems:
  patches: {dataset: patches, model: full, components: 6, n: "1e3,1e4,1e5,1e6"}
  # Its epsilon is the least power of ten that batch EM reaches at every size within the budget.
  vocabulary:
    {dataset: austen-all-words, model: plsa, components: 6, epsilon: 1e-7, n: "1e4,1e5,728781"}
  overlapping: &drawn
    {clusters: {n: 100000, p: 3, g: 4, gap: 3.5}, model: diag, components: 4, n: "1e3,1e4,1e5,1e6,1e7"}
  overlapping-likelihood: {<<: *drawn, score: likelihood, epsilon: 0.1/n, n: "1e3,1e4,1e5,1e6"}
