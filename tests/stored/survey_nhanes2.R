# R's survey package on the shipped NHANES II data. From the project's root:
#   Rscript tests/stored/survey_nhanes2.R
suppressMessages(library(survey))
options(survey.lonely.psu = "adjust")
data <- read.csv("datasets/nhanes2.csv")
model <- zinc ~ factor(region) + highbp + diabetes
exact <- glm.control(epsilon = 1e-12)

fit <- function(design, formula = model, ...) {
  result <- suppressWarnings(svyglm(formula, design, control = exact, ...))
  list(coef = unname(coef(result)), se = unname(SE(result)), df = degf(design))
}
nested <- function(data) {
  svydesign(~psuid, strata = ~stratid, weights = ~finalwgt, nest = TRUE, data = data)
}

design <- nested(data)
zeroed <- transform(data, finalwgt = finalwgt * !(stratid == 3 & psuid == 1))
fits <- list(
  "strata and clusters" = fit(design),
  "binomial" = fit(design, highlead ~ highbp + factor(race), family = quasibinomial()),
  "strata alone" = fit(svydesign(~1, strata = ~stratid, weights = ~finalwgt, data = data)),
  "two columns name a cluster" = fit(
    svydesign(~interaction(stratid, psuid), weights = ~finalwgt, data = data)
  ),
  "subpopulation that leaves clusters empty" = fit(subset(design, race == 2)),
  "cluster of zero weight" = fit(nested(zeroed)),
  "lonely cluster" = fit(nested(subset(data, !(stratid == 3 & psuid == 1)))),
  "jackknife" = fit(as.svrepdesign(design, type = "JKn", mse = TRUE))
)
versions <- paste0("R ", getRversion(), ", survey ", packageVersion("survey"))
jsonlite::write_json(
  list(versions = versions, fits = fits), "tests/stored/survey_nhanes2.json",
  auto_unbox = TRUE, digits = 12, pretty = TRUE
)
