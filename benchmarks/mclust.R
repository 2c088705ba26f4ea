# mclust's default fit of a CSV file. Prints its seconds, then a label for each row.
suppressMessages(library(mclust))
table <- read.csv(commandArgs(TRUE)[1])
set.seed(0)
seconds <- system.time(fit <- Mclust(table, verbose = FALSE))[["elapsed"]]
cat(seconds, fit$classification)
