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
quick:
  mnist:
    - {algo: em}
    - {algo: "online-em,iem,fiem,sem-vr,spider-em,spider-em-pl", repeats: 4}
    - {algo: "iem,fiem", double_count: true, repeats: 4}
  starts: {count: 2, repeats: 1}
  complexity: {n: 1e3..1e5, trials: 9}
  same_settings: {preset: same-settings, algo: "fiem,sem-vr,spider-em", n: 1e3..1e5, trials: 9}
  accuracy: {n: 1e4, epsilon: 1e-5..1e-3, trials: 9}
