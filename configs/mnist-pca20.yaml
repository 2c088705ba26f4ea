# The paper's MNIST experiment. These are the defaults of `--dataset mnist-pca20`.
format_version: 1
dataset: mnist-pca20
model: tied
components: 12
# The first seed whose -F(theta_init) is within 0.05 of the paper's -58.31.
init_seed: 15
epochs: 150
batch_size: 100
step_size: 5.0e-3
inner_steps: 1 + n/b
warmup_epochs: 2
per_algo:
  iem: {step_size: 1}
