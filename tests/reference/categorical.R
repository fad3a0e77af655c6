# Writes categorical.json: svyolr, nnet's multinom with its scores through survey, and Brant's test
# from svyglm's influence values and replicates. Run from this folder: Rscript categorical.R
suppressMessages({library(survey); library(nnet); library(jsonlite)})
options(survey.replicates.mse = TRUE)
schools <- read.csv("../../pandas_survey/datasets/data/schools_cluster.csv.gz")
schools <- transform(schools, band = factor(api00 %/% 10 %% 3 + (api00 > 650)),
                     w = pw * (1 + enroll %% 3), meals = meals / 50, ell = ell / 50)
taylor <- svydesign(~dnum, weights = ~w, data = schools)
jackknife <- as.svrepdesign(taylor, type = "JK1")
model <- band ~ meals + ell
both <- function(estimate, variance) list(estimate = unname(estimate), se = unname(sqrt(diag(variance))))
tight <- list(reltol = 1e-15, maxit = 5000, ndeps = rep(1e-5, 5))
ordered <- svyolr(model, taylor, control = tight)
replicated <- function(fit) {
  found <- withReplicates(jackknife, function(weights, data) fit(transform(data, r = weights / mean(weights))))
  both(coef(found), vcov(found))
}
polr_of <- function(data) {
  fit <- suppressWarnings(MASS::polr(band ~ meals + ell, data, weights = r, control = tight))
  c(coef(fit), fit$zeta)
}
multinom_of <- function(data) multinom(band ~ meals + ell, data, weights = r, reltol = 1e-15,
                                       maxit = 5000, trace = FALSE, Hess = TRUE)
nominal <- multinom_of(transform(schools, r = w))
x <- model.matrix(model, schools)
scores <- do.call(cbind, lapply(2:4, function(k) x * residuals(nominal)[, k]))
variance_of <- function(influence) vcov(svytotal(influence, taylor))
logits <- lapply(1:3, function(k) svyglm(above ~ meals + ell, family = quasibinomial(),
  design = update(taylor, above = as.integer(band) > k), control = glm.control(epsilon = 1e-15)))
influence <- do.call(cbind, lapply(logits, function(fit) {
  p <- as.vector(fitted(fit))
  (x * (fit$y - p)) %*% solve(crossprod(x, x * schools$w * p * (1 - p)))
}))
brant <- function(columns) {
  contrasts <- kronecker(diff(diag(3)), diag(3)[columns, , drop = FALSE])
  gap <- contrasts %*% unlist(lapply(logits, coef))
  drop(t(gap) %*% solve(contrasts %*% variance_of(influence) %*% t(contrasts), gap))
}
gaps <- withReplicates(jackknife, function(weights, data) c(diff(t(sapply(1:3, function(k)
  coef(glm.fit(x, as.integer(data$band) > k, weights / mean(weights), family = quasibinomial(),
               control = glm.control(epsilon = 1e-14)))[2:3])))))
write_json(list(
  version = as.character(packageVersion("survey")), ologit_dof = ordered$df.residual,
  ologit = list(taylor = both(coef(ordered), vcov(ordered)), replicates = replicated(polr_of)),
  mlogit = list(taylor = both(c(t(coef(nominal))), variance_of(scores %*% solve(nominal$Hessian))),
                replicates = replicated(function(data) c(t(coef(multinom_of(data)))))),
  fitted = list(ologit = unname(ordered$fitted.values[1, ]), mlogit = unname(fitted(nominal)[1, ])),
  brant = list(all = brant(2:3), ell = brant(3),
               replicates = drop(coef(gaps) %*% solve(vcov(gaps), coef(gaps))))
), "categorical.json", digits = 12, auto_unbox = TRUE, pretty = TRUE)
