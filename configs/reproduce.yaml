# The studies of `emtool reproduce`. Each entry is a config for `emtool run` or `emtool complexity`.
format_version: 1
full:
  # The paper's own two experiments, which run first.
  complexity: {}
  mnist:
    - {algo: em}
    - {algo: "online-em,iem,fiem,sem-vr,spider-em", repeats: 40}
  # All the rest is ours.
  further_mnist:
    - {algo: spider-em-pl, repeats: 40}
    - {algo: "iem,fiem", double_count: true, repeats: 12}
  # All runs on MNIST again from init seeds 0 to count - 1, with fewer runs of each algorithm.
  starts: {count: 10, repeats: 3}
  lasting: &lasting {hit: stays, trials: 9, epochs: 10 + 3e6/n}
  same_settings:
    - &same {preset: same-settings, algo: "fiem,sem-vr,spider-em"}
    - {<<: [*same, *lasting]}
  accuracy: {<<: *lasting, n: 1e4, epsilon: 1e-6..1e-3}
  # Each method tuned at each n, with `allowance` passes for each way to sample. The grid
  # holds the paper's own settings.
  tuned: &tuned
    n: 1e3,1e4,1e5,1e6
    epsilon: 1e-12
    passes: 100
    allowance: 600 + 1e5/sqrt(n)
    trials: 21
    fiem_trials_elsewhere: 7
    grid:
      batch_size: [1, sqrt(n)/20, sqrt(n)]
      step_size: [n**(-2/3), 0.01, 0.03, 0.1, 0.3, 0.9]
      inner_steps: [1+n/b/100, 1+n/b/10, n/b]
  # The theorem's setting, b = k_in = sqrt(n), with up to `loops` outer loops.
  random_stop: {n: "1e3,1e4,1e5", loops: 256, trials: 8}
  # The paper's figure, with fewer trials, and the last two studies again from other starts.
  synthetic_starts:
    count: 4
    complexity: &four {algo: "iem,fiem,sem-vr,spider-em", n: "1e3,1e4,1e5,1e6", trials: 9}
quick:
  # Below n = 1e4, SPIDER-EM's b = sqrt(n)/20 is rounded up to 2 or 3, which bends its line. The full
  # study has enough larger sizes to outweigh that, and this one leaves those sizes out.
  complexity: &few {n: "1e4,1e5,1e6", trials: 9}
  mnist:
    - {algo: em}
    - {algo: "online-em,iem,fiem,sem-vr,spider-em", repeats: 4}
  further_mnist:
    - {algo: spider-em-pl, repeats: 4}
    - {algo: "iem,fiem", double_count: true, repeats: 4}
  starts: {count: 2, repeats: 1}
  lasting: &brief {<<: [*few, *lasting], n: 1e4..1e5, epochs: 10 + 3e5/n}
  same_settings:
    - {<<: [*same, *few], n: 1e4..1e5}
    - {<<: [*same, *brief]}
  accuracy: {<<: *brief, n: 1e4, epsilon: 1e-5..1e-3}
  tuned: {<<: *tuned, n: "1e3,1e4", allowance: 2000, trials: 9}
  random_stop: {n: "1e3,1e4", loops: 256, trials: 3}
  synthetic_starts:
    count: 1
    complexity: {<<: [*few, *four]}
