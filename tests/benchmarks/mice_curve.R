# Time a sensitivity curve in mice: 50 imputations at each of 11 shifts in one arm.
# Usage: Rscript mice_curve.R trial.csv. Prints the seconds, without R's start-up.
suppressMessages(library(mice))
data <- read.csv(commandArgs(TRUE)[1])
setup <- mice(data, maxit = 0, method = "norm")

at_shift <- function(shift) {
  post <- setup$post
  post["y"] <- sprintf("imp[[j]][, i] <- imp[[j]][, i] + %f * data$arm[!r[, j]]", shift)
  # One column has gaps, so one iteration is enough.
  imputed <- mice(data, m = 50, maxit = 1, method = setup$method, post = post,
                  seed = 1, printFlag = FALSE)
  summary(pool(with(imputed, lm(y ~ arm + u))))
}

cat(system.time(lapply(seq(-1, 1, length.out = 11), at_shift))[["elapsed"]])
