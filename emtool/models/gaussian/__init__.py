"""The Gaussian term: three E-steps that give one answer, through one M-step."""
