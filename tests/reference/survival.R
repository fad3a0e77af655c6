# Writes survival.json: R's Cox models, survival curves and log-rank tests.
# Run from this folder: Rscript survival.R
suppressMessages({library(survey); library(jsonlite)})
options(survey.replicates.mse = TRUE)
both <- function(x) list(estimate = unname(c(coef(x))), se = unname(c(SE(x))))
schools <- read.csv("../../pandas_survey/datasets/data/schools_cluster.csv.gz")
# Made-up times with many ties. test_against_r.py makes the same columns.
schools <- transform(schools, w = pw * (1 + meals / 50), time = api00 %/% 20,
                     entry = api00 %/% 20 - 1 - enroll %% 12, event = api99 %% 3 > 0)
taylor <- svydesign(~dnum, weights = ~w, fpc = ~fpc, data = schools)
jackknife <- as.svrepdesign(taylor, type = "JK1")

results <- function(design) {
  test <- function(formula) unname(svylogrank(formula, design)[[2]])
  list(
    efron = both(svycoxph(Surv(time, event) ~ ell + stype, design)),
    breslow = both(svycoxph(Surv(time, event) ~ ell + stype, design, method = "breslow")),
    domain = both(svycoxph(Surv(time, event) ~ ell + stype, subset(design, meals > 20))),
    entry = both(svycoxph(Surv(entry, time, event) ~ ell + meals + strata(stype), design)),
    two = test(Surv(time, event) ~ awards),
    three = test(Surv(time, event) ~ stype)
  )
}
curve <- withReplicates(jackknife, function(w, data) {
  fit <- survfit(Surv(entry, time, event) ~ 1, data[w > 0, ], weights = w[w > 0])
  summary(fit, times = c(27, 31.5, 36))$surv
})
model <- coxph(Surv(time, event) ~ ell + strata(stype), schools, weights = w)
new <- data.frame(ell = c(10, 40), stype = c("M", "E"))
out <- list(survey = as.character(packageVersion("survey")), taylor = results(taylor),
            replicates = results(jackknife), curve = both(curve), llf = model$loglik[2],
            predicted = summary(survfit(model, new), times = c(28, 33))$surv)
write_json(out, "survival.json", digits = NA, auto_unbox = TRUE, pretty = TRUE)
