# The defaults of `emtool run` on a file.
format_version: 1
model: tied
epochs: 50
batch_size: sqrt(n)
step_size: 0.01
inner_steps: 1 + n/b
per_algo:
  iem: {step_size: 1}
