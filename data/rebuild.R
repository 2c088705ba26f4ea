# Writes the public tables and the text behind the suite's data. rebuild.py calls it.
folder <- commandArgs(TRUE)[1]
save_table <- function(table, name) write.csv(table, file.path(folder, name), row.names = FALSE, na = "")
save_table(janeaustenr::austen_books(), "austen.csv")
save_table(psych::bfi, "bfi.csv")
save_table(mlmRev::Chem97, "Chem97.csv")
save_table(lme4::VerbAgg, "VerbAgg.csv")
save_table(modeldata::penguins, "penguins.csv")
