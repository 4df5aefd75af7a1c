# Print the seconds that a jackknife of nlme's mixed model takes, from its first few
# deletions. It leaves out the imputations and analyses that would follow each fit.
library(nlme)
data <- na.omit(read.csv(commandArgs(trailingOnly = TRUE)[1]))
data$visit <- factor(data$week)
subjects <- unique(data$id)
fit <- function(without) {
  gls(y ~ (arm + base) * visit, data[data$id != without, ],
    correlation = corSymm(form = ~ week | id), weights = varIdent(form = ~ 1 | visit)
  )
}
invisible(fit(-1)) # so that loading is not timed
timed <- head(subjects, 10)
seconds <- system.time(for (id in timed) fit(id))[["elapsed"]]
cat(seconds / length(timed) * length(subjects))
