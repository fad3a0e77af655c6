# Writes nested_error.json: lme4's fits of the nested-error model, and sae's finite-population EBLUP.
# Run from this folder: Rscript nested_error.R. Without the package sae, give its eblupBHF.R's path.
suppressMessages({library(lme4); library(jsonlite)})
if (length(commandArgs(TRUE))) source(commandArgs(TRUE)[1]) else library(sae)
census <- read.csv("../../pandas_survey/datasets/data/schools_population.csv.gz")
census$county <- match(census$cname, sort(unique(census$cname), method = "radix"))
sample <- census[seq(1, nrow(census), 12), ]
control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
fitted_to <- function(y) lmer(y ~ meals + ell + stype + (1 | county), cbind(sample, y), control = control)

fit <- fitted_to(log(sample$api00 + 50))
variances <- as.data.frame(VarCorr(fit))$vcov
effects <- ranef(fit, condVar = TRUE)$county
place <- match(census$county, rownames(effects))
centre <- predict(fit, census, allow.new.levels = TRUE)
spread <- variances[2] + ifelse(is.na(place), variances[1], attr(effects, "postVar")[place])
by_county <- function(values) unname(c(tapply(values, census$county, mean)))

geometric <- exp(mean(log(sample$api00)))
deviance_at <- function(p) REMLcrit(fitted_to((sample$api00^p - 1) / p / geometric^(p - 1)))

means <- aggregate(cbind(meals, ell) ~ county, census, mean)
sizes <- aggregate(meals ~ county, census, length)
eblup <- eblupBHF(api00 ~ meals + ell, dom = county, meanxpop = means, popnsize = sizes, data = sample)$eblup

write_json(list(
  lme4 = as.character(packageVersion("lme4")), params = unname(fixef(fit)),
  bse = unname(sqrt(diag(as.matrix(vcov(fit))))), variances = variances,
  means = by_county(exp(centre + spread / 2) - 50),
  rates = by_county(pnorm(log(650), centre, sqrt(spread))),
  power = optimize(deviance_at, c(0.5, 2), tol = 1e-6)$minimum,
  sampled = eblup$domain - 1, eblup = eblup$eblup
), "nested_error.json", digits = 10, auto_unbox = TRUE)
