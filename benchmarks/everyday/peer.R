# Rscript peer.R TABLE FORMULA FAMILY prints mgcv's seconds and its RMSE on the rows marked held_out.
suppressPackageStartupMessages(library(mgcv))
given <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(given[1], stringsAsFactors = TRUE)
training <- rows[rows$held_out == 0, ]
held_out <- rows[rows$held_out == 1, ]
model <- as.formula(given[2])
families <- list(
  gaussian = gaussian(), gamma = Gamma("log"), bernoulli = binomial(), poisson = poisson(), negbinomial = nb()
)

# Its faster fitter on all but small tables.
options <- if (nrow(training) > 1000) list(bam, discrete = TRUE) else list(gam, method = "REML")
fitter <- function(...) options[[1]](model, families[[given[3]]], training, drop.unused.levels = FALSE, ...)
started <- Sys.time()
fit <- do.call(fitter, options[-1])
seconds <- as.numeric(Sys.time() - started, units = "secs")

errors <- held_out[[all.vars(model)[1]]] - predict(fit, held_out, type = "response")
cat(seconds, sqrt(mean(errors^2)))
