# Writes nested_logit.json: a nested logit's likelihood written out in R, with survey's variances.
# Run from this folder: Rscript nested_logit.R
suppressMessages({library(survey); library(numDeriv); library(jsonlite)})
trips <- read.csv("../../pandas_survey/datasets/data/travel_mode.csv.gz")
wide <- function(name) sapply(c("air", "bus", "car", "train"), function(m) trips[trips$mode == m, name])
chosen <- wide("choice"); gc <- wide("gc"); ttme <- wide("ttme"); id <- wide("individual")[, 1]
offered <- chosen == 1 | cbind(id %% 7 != 0, id %% 4 != 0, id %% 5 != 0, TRUE)
people <- data.frame(w = 1 + id %% 3, psu = id %% 30, stratum = id %% 2, large = wide("psize")[, 1] > 1)

# The nests are public (bus, train) and other (air, car), and car is the base.
logliks <- function(b) {
  u <- b[1] / 100 * gc + b[2] / 100 * ttme + rep(c(b[3], b[4], 0, b[5]), each = length(id))
  lambda <- b[c(7, 6, 7, 6)]
  odds <- exp(t(t(u) / lambda)) * offered
  public <- odds[, 2] + odds[, 4]; other <- odds[, 1] + odds[, 3]
  sums <- cbind(other, public, other, public)
  log(rowSums(ifelse(chosen == 1, odds * t(t(sums)^(lambda - 1)), 0)) / (public^b[6] + other^b[7]))
}
units <- c(0.01, 0.01, 1, 1, 1, 1, 1)
maximum <- function(w, b) {
  total <- function(b) sum(w * logliks(b))
  for (step in 1:4) b <- b - solve(hessian(total, b), grad(total, b))
  b
}
fitted_under <- function(design) {
  w <- weights(design); total <- function(b) sum(w * logliks(b))
  b <- maximum(w, optim(c(-1, -9, 5, 3, 4, 1, 1), total, method = "BFGS", control = list(fnscale = -1, reltol = 1e-12))$par)
  influence <- jacobian(logliks, b) %*% solve(-hessian(total, b))
  list(estimate = b * units, se = unname(SE(svytotal(influence, design))) * units, llf = total(b),
       oim = sqrt(diag(solve(-hessian(total, b)))) * units)
}
design <- svydesign(~psu, strata = ~stratum, weights = ~w, data = people)
taylor <- fitted_under(design)
jackknife <- withReplicates(as.svrepdesign(design, mse = TRUE), function(w, data) maximum(w, taylor$estimate / units) * units)
write_json(list(
  taylor = taylor,
  domain = fitted_under(design[id > 20, , drop = FALSE]),
  calibrated = fitted_under(calibrate(design, ~large, c(500, 200), calfun = "raking", epsilon = 1e-12)),
  jackknife = list(estimate = taylor$estimate, se = unname(SE(jackknife)))
), "nested_logit.json", digits = 10, auto_unbox = TRUE, pretty = TRUE)
