# Writes models.json: R survey's measures of fit and likelihood-ratio tests. It needs survey 4.5.
# Run from this folder: Rscript models.R
suppressMessages({library(survey); library(jsonlite)})
options(survey.replicates.mse = TRUE)
schools <- read.csv("../../pandas_survey/datasets/data/schools_cluster.csv.gz")
schools <- transform(schools, won = as.numeric(awards == "Yes"), size = log(api99),
                     rare = as.numeric(snum %% 5 == 0),
                     w = pw * (1 + enroll %% 3), ell = ifelse(enroll %% 11 == 0, NA, ell))
taylor <- svydesign(~dnum, weights = ~w, data = schools)
designs <- list(taylor = taylor, replicates = as.svrepdesign(taylor, type = "JK1"))
models <- list(
  gaussian_identity = list(api00 ~ ell + meals + api99, gaussian()),
  gaussian_log = list(api00 ~ ell + meals + api99, gaussian("log")),
  binomial_logit = list(won ~ ell + meals + api99, quasibinomial()),
  binomial_probit = list(won ~ ell + meals + api99, quasibinomial("probit")),
  binomial_log = list(rare ~ ell + meals + api99, quasibinomial("log")),
  poisson_log = list(enroll ~ ell + meals + api99 + offset(size), quasipoisson()),
  gamma_log = list(api00 ~ ell + meals + api99, Gamma("log")))
out <- list(version = as.character(packageVersion("survey")))
for (variance in names(designs)) for (name in names(models)) {
  design <- subset(designs[[variance]], meals > 5 & !is.na(ell))  # R would count the others in AIC's scale
  fit <- eval(bquote(svyglm(.(models[[name]][[1]]), design = design, family = .(models[[name]][[2]]),
                            control = glm.control(epsilon = 1e-15, maxit = 500))))
  test <- regTermTest(fit, ~ell + api99, method = "LRT")
  discrete <- grepl("binomial|poisson", name)
  out[[variance]][[name]] <- list(
    estimate = unname(coef(fit)), se = unname(SE(fit)), aic = AIC(fit)[["AIC"]],
    rsquared = if (discrete) psrsq(fit) else 1 - fit$deviance / fit$null.deviance,
    f = test$chisq / sum(test$lambda), pvalue = test$p,
    pvalue_normal = regTermTest(fit, ~ell + api99, method = "LRT", df = Inf)$p,
    resid = unname(head(residuals(fit, "response"), 3)))
}
write_json(out, "models.json", digits = 12, auto_unbox = TRUE, pretty = TRUE)
