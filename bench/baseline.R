# Bootstrap replicates with quantreg, as an expert would write them. Prints each one's seconds.
#
#   Rscript baseline.R FOLDER METHOD SEED LEVELS
#
# FOLDER holds cases.bin and controls.bin: the counts of rows and columns, then the marker and the
# design by column, all as doubles. The caller stops this process, since either method can hang.
suppressMessages(library(quantreg))
options(warn = -1)
arguments <- commandArgs(trailingOnly = TRUE)
method <- arguments[2]
set.seed(as.integer(arguments[3]))
taus <- as.numeric(strsplit(arguments[4], ",")[[1]])

read_group <- function(name) {
  path <- file.path(arguments[1], name)
  values <- readBin(path, "double", file.size(path) / 8)
  table <- matrix(values[-(1:2)], values[1], values[2])
  colnames(table) <- paste0("v", seq_len(ncol(table))) # rq.fit.br needs names for the whole path
  list(y = table[, 1], x = table[, -1, drop = FALSE], n = values[1])
}
cases <- read_group("cases.bin")
controls <- read_group("controls.bin")

fit <- switch(method,
  path = function(x, y) {
    path <- rq.fit.br(x, y, tau = -1)$sol
    path[-(1:3), findInterval(taus, path[1, ])]
  },
  pfnb = function(x, y) rq.fit.pfnb(x, y, taus)$coefficients,
  br = function(x, y) vapply(taus, function(tau) rq.fit.br(x, y, tau)$coefficients, numeric(ncol(x)))
)
counts <- function(n) tabulate(sample.int(n, n, replace = TRUE), n)

# boot.rq.pwxy makes many replicates of one level at once, near the sample's fit, which is not timed.
if (method == "pwxy") {
  count <- if (cases$n > 20000) 20 else 200
  centres <- lapply(taus, function(tau) rq.fit(cases$x, cases$y, tau, method = "fn")$coefficients)
  processor_time <- function() sum(proc.time()[1:2])
  cat("ready\n")
  repeat {
    start <- processor_time()
    fits <- Map(function(tau, centre) boot.rq.pwxy(cases$x, cases$y, tau, centre, R = count)$B, taus, centres)
    for (b in seq_len(count)) {
      planes <- vapply(fits, function(each) each[b, ], numeric(ncol(cases$x)))
      crossprod(counts(controls$n), controls$y <= controls$x %*% planes) / controls$n
    }
    cat((processor_time() - start) / count, "\n")
    flush(stdout())
  }
}

replicate_once <- function() {
  w <- counts(cases$n)
  drawn <- w > 0
  planes <- fit(cases$x[drawn, , drop = FALSE] * w[drawn], cases$y[drawn] * w[drawn])
  w <- counts(controls$n)
  drawn <- w > 0
  crossprod(w[drawn], controls$y[drawn] <= controls$x[drawn, , drop = FALSE] %*% planes) / controls$n
}

cat("ready\n")
repeat {
  start <- unclass(Sys.time())
  finished <- tryCatch(length(replicate_once()) == length(taus), error = function(error) FALSE)
  if (finished) cat(unclass(Sys.time()) - start, "\n")
  flush(stdout())
}
