# The values in mixed_btheb.json. From the project's root, in about a minute:
#
#     Rscript tests/stored/mixed_btheb.R
#
# nlme fits the mixed models. The strategies and the jackknife are done literally.
library(nlme)

trial <- read.csv("datasets/btheb.csv")
trial$arm <- factor(trial$arm)
trial$visit <- factor(trial$month)
trial$place <- as.integer(trial$visit)

reml <- function(formula, data) {
  gls(formula, data[!is.na(data$bdi), ],
    correlation = corSymm(form = ~ place | id), weights = varIdent(form = ~ 1 | visit),
    control = glsControl(tolerance = 1e-10, msTol = 1e-12, apVar = FALSE)
  )
}

# Patient 2 was seen at every visit, and so was patient 4.
covariance <- function(fit, id = "2") matrix(getVarCov(fit, individual = id), 4)

complete <- function(y, own, ref, sigma, strategy) {
  seen <- !is.na(y)
  last <- max(0, which(seen))
  after <- seq_along(y) > last
  increments <- if (last > 0) own[last] + ref - ref[last] else ref
  mean <- switch(strategy,
    MAR = own, JR = ifelse(after, ref, own), CR = ref,
    CIR = ifelse(after, increments, own), LMCF = ifelse(after, own[max(last, 1)], own)
  )
  if (last == 0) return(mean)
  given <- function(m) m + sigma[, seen, drop = FALSE] %*% solve(sigma[seen, seen], (y - m)[seen])
  ifelse(after, given(mean), given(own))
}

# For each strategy and visit: the effect, and the two least-squares means.
analyse <- function(data, formula, analysis) {
  fit <- reml(formula, data)
  sigma <- covariance(fit, if (2 %in% data$id) "2" else "4")
  in_control <- transform(data, arm = factor("control", levels(data$arm)))
  own <- predict(fit, data)
  ref <- predict(fit, in_control)
  strategies <- c("MAR", "JR", "CR", "CIR", "LMCF")
  sapply(strategies, simplify = FALSE, function(strategy) {
    for (rows in split(seq_len(nrow(data)), data$id)) {
      data$bdi[rows] <- complete(data$bdi[rows], own[rows], ref[rows], sigma, strategy)
    }
    sapply(levels(data$visit), USE.NAMES = FALSE, function(visit) {
      ancova <- lm(analysis, data[data$visit == visit, ])
      effect <- unname(coef(ancova)["armtreated"])
      control <- mean(predict(ancova, in_control[data$visit == visit, ]))
      c(effect, control, control + effect)
    })
  })
}

crossed <- function(data) analyse(data, bdi ~ (arm + baseline) * visit, bdi ~ arm + baseline)
deleted <- lapply(unique(trial$id), function(id) crossed(trial[trial$id != id, ]))
jackknife <- sapply(names(deleted[[1]]), simplify = FALSE, function(strategy) {
  values <- simplify2array(lapply(deleted, `[[`, strategy))
  apply(values, 1:2, function(v) sqrt((length(v) - 1) * mean((v - mean(v))^2)))
})

# A model that is not crossed with the visit, with gaps before the last visit seen.
gaps <- trial
gaps$bdi[gaps$id %% 7 == 0 & gaps$month == 4 | gaps$id %% 9 == 0 & gaps$month == 2] <- NA
written <- analyse(gaps, bdi ~ arm * month + baseline + drug, bdi ~ arm + baseline + drug)

# With every term crossed with the arm, a covariance for each is a model for each.
by_arm <- lapply(split(trial, trial$arm), function(data) {
  fit <- reml(bdi ~ baseline * visit, data)
  covariance(fit, as.character(data$id[data$month == 8 & !is.na(data$bdi)][1]))
})

values <- list(
  nlme = as.character(packageVersion("nlme")),
  sigma = covariance(reml(bdi ~ (arm + baseline) * visit, trial)),
  crossed = crossed(trial), jackknife = jackknife, written = written, by_arm = by_arm
)
writeLines(jsonlite::toJSON(values, digits = I(8), pretty = TRUE, auto_unbox = TRUE), "tests/stored/mixed_btheb.json")
