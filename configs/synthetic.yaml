# The paper's scalar mixture. These are the defaults of `--dataset synthetic` and of `complexity`.
format_version: 1
dataset: synthetic
n: 10000
mixture: {weights: [0.2, 0.8], means: [0.5, -0.5]}
model: means
components: 2
# The paper gives no start. This is the one of Karimi et al. (2019), whose experiment it extends.
init: {weights: [0.2, 0.8], means: [[1], [-1]], covariances: [[1]]}
epochs: 20
# SPIDER-EM's settings, from the paper.
batch_size: sqrt(n)/20
step_size: 0.01
inner_steps: n/b
# The paper gives none for the others. Their step sizes have the orders in its Table 1.
per_algo:
  online-em: {batch_size: 1, step_size: 0.1, step_decay: 0.5}
  iem: {batch_size: 1, step_size: 1}
  fiem: {batch_size: 1, step_size: n**(-2/3)}
  sem-vr: {batch_size: 1, step_size: n**(-2/3)}
