# Writes natural_splines.csv: R's bases on the first 30 rows, and their predictions for the last 4.
library(splines)
x <- c(41, 44, 44, 47, 48, 50, 52, 52, 52, 52, 55, 57, 58, 60, 61, 63, 63, 64, 66, 67, 69, 70, 72, 73, 75,
       75, 76, 78, 79, 83)
new <- c(20, 40, 59.5, 99)
calls <- c("ns(x)", "ns(x, 1)", "ns(x, 3)", "ns(x, df=5)", "ns(x, knots=c(65, 50))", "ns(x, knots=c(52, 52, 70))",
           "ns(x, 3, Boundary.knots=c(45, 75))", "ns(x, 4, intercept=TRUE)", "ns(log(x), 2)")
rows <- lapply(calls, function(call) {
  basis <- eval(parse(text = call))
  all <- rbind(basis, predict(basis, if (grepl("log", call)) log(new) else new))
  data.frame(call, x = c(x, new), row = seq_len(nrow(all)), column = c(col(all)), value = signif(c(all), 13))
})
write.csv(do.call(rbind, rows), "natural_splines.csv", row.names = FALSE)
