# The studies of `emtool reproduce`. Each entry is a config for `emtool run` or `emtool complexity`.
format_version: 1
full:
  mnist:
    - {algo: em}
    - {algo: "online-em,iem,fiem,sem-vr,spider-em,spider-em-pl", repeats: 40}
    - {algo: "iem,fiem", double_count: true, repeats: 40}
  # The MNIST study again from init seeds 0 to count - 1, with fewer runs of each algorithm.
  starts: {count: 10, repeats: 3}
  complexity: {}
  same_settings: {preset: same-settings, algo: "fiem,sem-vr,spider-em"}
  accuracy: {n: 1e4, epsilon: 1e-6..1e-3}
  # Each method tuned at each n, with `allowance` passes. The grid holds the paper's own settings.
  tuned:
    n: 1e3,1e4,1e5,1e6
    epsilon: 1e-12
    passes: 100
    allowance: 900
    trials: 21
    grid: &grid
      batch_size: [1, sqrt(n)/20, sqrt(n)]
      step_size: [n**(-2/3), 0.01, 0.03, 0.1, 0.3, 0.9]
      inner_steps: [1+n/b/100, 1+n/b/10, n/b]
  # The theorem's setting, b = k_in = sqrt(n), with up to `loops` outer loops.
  random_stop: {n: "1e3,1e4,1e5", loops: 256, trials: 8}
  # These three studies again from other starts, with fewer trials.
  synthetic_starts:
    count: 4
    trials: 7
    complexity: {algo: "iem,fiem,sem-vr,spider-em", n: "1e3,1e4,1e5,1e6", trials: 9}
quick:
  mnist:
    - {algo: em}
    - {algo: "online-em,iem,fiem,sem-vr,spider-em,spider-em-pl", repeats: 4}
    - {algo: "iem,fiem", double_count: true, repeats: 4}
  starts: {count: 2, repeats: 1}
  complexity: {n: 1e3..1e5, trials: 9}
  same_settings: {preset: same-settings, algo: "fiem,sem-vr,spider-em", n: 1e3..1e5, trials: 9}
  accuracy: {n: 1e4, epsilon: 1e-5..1e-3, trials: 9}
  tuned: {n: "1e3,1e4", epsilon: 1e-12, passes: 100, allowance: 900, trials: 9, grid: *grid}
  random_stop: {n: "1e3,1e4", loops: 256, trials: 3}
  synthetic_starts:
    count: 1
    trials: 5
    complexity: {algo: "iem,fiem,sem-vr,spider-em", n: "1e3,1e4,1e5", trials: 9}
