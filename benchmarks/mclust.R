# mclust's default fit of a CSV file. Prints its seconds, a label for each row, and the
# log-density of each row of a second file.
suppressMessages(library(mclust))
tables <- lapply(commandArgs(TRUE), read.csv)
set.seed(0)
seconds <- system.time(fit <- Mclust(tables[[1]], verbose = FALSE))[["elapsed"]]
logs <- dens(data = tables[[2]], modelName = fit$modelName, parameters = fit$parameters,
             logarithm = TRUE)
cat(seconds, fit$classification, logs)
