# Two regression lines through mixtools' tone perception data (Cohen 1980), by flexmix.
# Writes the data to a CSV file, and prints the log-likelihood and each line's coefficients.
suppressMessages(library(flexmix))
data(tonedata, package = "mixtools")
write.csv(tonedata, commandArgs(TRUE)[1], row.names = FALSE)
set.seed(0)
fit <- stepFlexmix(tuned ~ stretchratio, data = tonedata, k = 2, nrep = 10, verbose = FALSE,
                   control = list(tolerance = 1e-10, iter.max = 1000))
cat(logLik(fit), parameters(fit)[1:2, order(-prior(fit))])
