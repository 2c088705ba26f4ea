# The defaults of `emtool complexity`. The model and the algorithms' settings are in synthetic.yaml.
format_version: 1
algo: em,online-em,iem,fiem,sem-vr,spider-em
n: 1e3..1e6
epsilon: 2.5e-5
trials: 50
preset: paper
hit: first
# A trial that has not reached epsilon after 100 epochs and 1e7 further rows is censored.
epochs: 100 + 1e7/n
