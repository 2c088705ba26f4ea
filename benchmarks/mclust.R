# mclust's default fit of a CSV file. Prints its seconds, and a label for each row.
suppressMessages(library(mclust))
table <- read.csv(commandArgs(TRUE))
# Beyond 40 columns, the models whose M-step iterates take many minutes each.
iterating <- c("VEE", "EVE", "VVE", "VEV")
models <- if (ncol(table) > 40 && nrow(table) > ncol(table)) {
  setdiff(mclust.options("emModelNames"), iterating)
}
set.seed(0)
seconds <- system.time(fit <- Mclust(table, modelNames = models, verbose = FALSE))[["elapsed"]]
cat(seconds, fit$classification)
