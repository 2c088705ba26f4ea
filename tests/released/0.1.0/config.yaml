format_version: 1
dataset: points.csv
algo: [em, spider-em]
components: 2
epochs: 3
batch_size: n/4
per_algo:
  spider-em: {step_size: 0.02}
