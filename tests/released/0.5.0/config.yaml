format_version: 1
dataset: points.csv
columns: x..z
na_values: [-999]
algo: [em, spider-em]
components: 2
start: rows
epochs: 3
batch_size: min(10, n/4)
per_algo:
  spider-em: {step_size: 0.02, warmup_epochs: 1, warmup_step_size: 0.01}
