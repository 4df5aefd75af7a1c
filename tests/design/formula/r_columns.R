# Writes r_columns.json: a synthetic table, and R's columns for terms and outcomes on it.
# Run it in this folder, with `Rscript r_columns.R`.
set.seed(1)
n <- 48
d <- data.frame(
  x = round(runif(n, 1, 9), 1), z = round(rnorm(n), 2), y = round(rnorm(n, 5), 2),
  k = sample(1:4, n, TRUE), b = rbinom(n, 1, 0.4), sel = rbinom(n, 1, 0.7),
  fs = factor(sample(1:3, n, TRUE)), g = sample(c("a", "b", "c"), n, TRUE),
  o = ordered(sample(c("low", "mid", "high"), n, TRUE), c("low", "some", "mid", "high"))
)
d$x[1:3] <- c(1, 5, 9)
d$y[seq(4, n, 4)] <- NA

terms <- c(
  'I(fs == 1 | b == 1)', 'I(x * (fs != 1))', 'I(fs %in% c(1, 2))', 'I(1 == fs)',
  'I(fs == k)', 'I(fs %in% 1:2)', 'I(!fs %in% c("1", "3"))', 'I(factor(k) == 2 | b)',
  'ifelse(k == "1", x, 2*x)', 'I(k %in% c("1", "4"))', 'I((x > 5) == "TRUE")',
  'I(b + k %in% c(1, 2))', 'I(x * k %% 2)', 'I(x / k %/% 1)', 'I(-k %% 3)',
  'I(x - k %% 3 * 2)', 'I(k^2 %% 3)', 'I(2^-k %% 0.3)', 'I(k %% 2 %in% 0)',
  'I(k %in% 2:3 * x)', 'I(k %in% -1:2)', 'I(k %in% (1:2 + 1))', 'I(k %% -3 + 1)',
  'I(k %in% c(1, 2) == b)', 'I(k * 3 %% 2 %/% 1)', 'I(k %in% 2:3 %% 2)',
  'I(o >= "mid")', 'I("mid" > o)', 'I(o > "some")', 'I(o == "low" | b)', 'I(g > "a")',
  'I(ordered(g, levels = c("c", "a", "b")) <= "a")',
  'cut(x, c(0, 3, 5, 9), labels=FALSE)', 'cut(x, c(9, 0, 5))',
  'cut(x, c(1, 5, 9), include.lowest=TRUE)',
  'cut(x, c(1, 5, 9), right=FALSE, include.lowest=T)',
  'cut(x, quantile(x, 0:3 / 3), include.lowest=TRUE, labels=F)',
  'cut(x, seq(0, 9, by=3), labels=c("out", "in", "out"))',
  'I(cut(x, c(0, 5, 9), labels=c("lo", "hi")) == "hi")',
  'relevel(factor(k), ref="3")', 'relevel(fs, ref=2)', 'relevel(fs, "3")',
  'factor(k, levels=c("4", "3", "2", "1"))', 'factor(fs, levels=3:1)',
  'factor(b, labels=c("yes", "no"))', 'factor(g, labels=c("z", "y", "x"))',
  'factor(k, levels=4:1, labels=c("high", "high", "mid", "low"))',
  'I(x - mean(x, na.rm=TRUE))', 'I(x / sd(x, na.rm=T))', 'I(x / var(x))',
  'I(x > median(x, na.rm=TRUE))', 'I(x - min(x, na.rm=TRUE))',
  'I(x - mean(ifelse(b == 1, x, NA), na.rm=TRUE))', 'I(x > quantile(x, 0.25))',
  'pmin(x, 2 * k, 7)', 'round(x / 3, digits=1)', 'as.numeric(fs)', 'as.integer(x)',
  'ifelse(b, "p", ifelse(k > 2, "q", "r"))'
)
outcomes <- c(
  'ifelse(sel == 1, y, NA)', 'ifelse(sel == 0, NA, x)', 'log(ifelse(sel == 1, x, NA))',
  'ifelse(sel == 1, y, 0)', 'ifelse(y > 5, 1, 0)', 'ifelse(y < 4.5, NA, y)',
  'I(ifelse(sel == 1, x, NA) > 5)', 'ifelse(sel == 1, x > 5, NA)',
  'ifelse(b == 1, x, ifelse(sel == 1, y, NA))', 'ifelse(fs != 1 & y > 4, x, -x)'
)
columns <- function(term) unname(model.matrix(reformulate(term), d)[, -1, drop = FALSE])
jsonlite::write_json(
  list(
    version = R.version.string,
    data = as.list(d),
    terms = sapply(terms, function(term) t(columns(term)), simplify = FALSE),
    outcomes = sapply(outcomes, function(text) as.numeric(eval(str2lang(text), d)),
                      simplify = FALSE)
  ),
  "r_columns.json", digits = 12, na = "null", pretty = TRUE
)
