# Writes the tables in this folder: Rscript write.R
values <- matrix(c(1, 0.25, 1e-5, 0.5, 2, 0.125, 0, 1 / 3, 3), 3, byrow = TRUE)
labels <- list(words = c("Daphnia magna", "E. coli", "K-12"), numbers = c("205", "7", "101"))
for (kind in c("words", "numbers", "none")) {
  m <- values
  names <- labels[[kind]]
  if (!is.null(names)) dimnames(m) <- list(names, names)
  file <- function(form) sprintf("matrix-%s-%s.txt", kind, form)
  write.csv(m, file("csv"))
  write.csv2(m, file("csv2"))
  write.csv(m, file("unquoted"), quote = FALSE)
  write.csv(data.frame(m), file("dots"))
  write.table(m, file("table"))
  write.table(m, file("tabs"), sep = "\t", quote = FALSE)
  write.table(m, file("columns"), sep = ",", row.names = FALSE)
  rates <- setNames(c(0.1, 0.2, 0.3), names)
  if (!is.null(names)) rates <- rates[c(3, 1, 2)]
  write.csv(rates, sprintf("rates-%s.csv", kind))
}
