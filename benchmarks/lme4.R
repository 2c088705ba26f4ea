# Prints the seconds and the log-likelihood of lmer on the first file, and of glmer on the second.
suppressMessages(library(lme4))
files <- commandArgs(TRUE)
report <- function(fit) {
  seconds <- system.time(model <- fit())[["elapsed"]]
  cat(seconds, sprintf("%.6f", logLik(model)), "\n")
}
linear <- read.csv(files[1])
binary <- read.csv(files[2])
report(function() lmer(y ~ x + w + (x | group), linear, REML = FALSE))
report(function() glmer(y ~ x + w + (1 | group), binary, binomial, nAGQ = 25))
