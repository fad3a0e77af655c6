# Writes results.json: what R's survey, survival, metafor and sampling give on the bundled data.
# Run from this folder: Rscript make.R
suppressMessages({library(survey); library(survival); library(metafor); library(jsonlite)})
bundled <- function(name) read.csv(sprintf("../../pandas_survey/datasets/data/%s.csv.gz", name))
both <- function(x) list(estimate = unname(c(coef(x))), se = unname(c(unlist(SE(x)))))
out <- list(versions = sapply(c("survey", "survival", "metafor", "sampling"),
                              function(p) as.character(packageVersion(p)), simplify = FALSE))
options(survey.replicates.mse = TRUE)

people <- bundled("nhanes")
nh <- svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE, data = people)
strat <- svydesign(~1, strata = ~stype, weights = ~pw, fpc = ~fpc, data = bundled("schools_stratified"))
clus <- svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = bundled("schools_cluster"))
two <- svydesign(~dnum + snum, fpc = ~fpc1 + fpc2, data = bundled("schools_two_stage"))
jk <- as.svrepdesign(clus, type = "JK1")

out$mean <- both(svyby(~HI_CHOL, ~agecat, nh, svymean, na.rm = TRUE))
out$total <- both(svytotal(~enroll + meals, strat))
out$ratio <- both(svyby(~api00, ~stype, clus, svyratio, denominator = ~api99))
out$proportion <- both(svymean(~agecat, subset(nh, race == 4)))
out$two_stage <- both(svyby(~api00, ~stype, two, svytotal))
out$jk1 <- both(svyratio(~api00, ~enroll, jk))
out$jkn <- both(svymean(~api00, as.svrepdesign(strat, type = "JKn")))
out$deff <- unname(c(deff(svymean(~api00, clus, deff = TRUE)), deff(svytotal(~enroll, strat, deff = TRUE))))
out$intervals <- lapply(c(logit = "xlogit", korn_graubard = "beta", wald = "mean"), function(m)
  c(confint(svyciprop(~I(race == 4), nh, method = m, df = degf(nh)))))
q <- svyquantile(~enroll, strat, c(0.25, 0.5, 0.8), qrule = "math", interval.type = "mean")$enroll
out$woodruff <- list(estimate = unname(q[, 1]), ci_low = unname(q[, 2]), ci_high = unname(q[, 3]), se = unname(q[, 4]))
by <- svyby(~api00, ~stype, clus, svymean, covmat = TRUE)
out$covariance <- unname(vcov(by))
out$contrasts <- list(gap = both(svycontrast(by, c(1, -1, 0))), ratio = both(svycontrast(by, quote(E / H))))
cells <- svyby(~api00, ~awards + stype, clus, svymean, covmat = TRUE)
gaps <- svycontrast(cells, list(E = c(-1, 1, 0, 0, 0, 0), H = c(0, 0, -1, 1, 0, 0), M = c(0, 0, 0, 0, -1, 1)))
out$differences <- list(gaps = both(gaps), covariance = unname(vcov(gaps)),
                        second = both(svycontrast(gaps, list(E = c(1, -1, 0), M = c(0, -1, 1)))))
standard <- svystandardize(subset(nh, !is.na(HI_CHOL)), ~agecat, ~race, c(55901, 77670, 72816, 45364))
out$standardized <- both(svyby(~HI_CHOL, ~race, standard, svymean))
lonely <- subset(people, !(SDMVSTRA == 75 & SDMVPSU == 2))
for (rule in c("certainty", "average")) {
  options(survey.lonely.psu = rule)
  out$lonely[[rule]] <- both(svymean(~RIAGENDR,
    svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE, data = lonely)))
}

totals <- c(6194, 755, 1018, 4167, 3914069)
calibrated <- function(design, ...)
  calibrate(design, ~stype + awards + api99, totals, epsilon = 1e-12, maxit = 200, ...)
weighted <- function(design) c(both(svymean(~api00, design)), list(
  weights = unname(weights(design, "sampling"))[1:40], by = both(svyby(~meals, ~stype, design, svymean))))
out$calibration <- list(
  linear = weighted(calibrated(clus)),
  raking = weighted(calibrated(clus, calfun = "raking")),
  logit = weighted(calibrated(clus, calfun = "logit", bounds = c(0.4, 2.4))),
  truncated = weighted(calibrated(clus, bounds = c(0.5, 2.1))),
  jackknife = weighted(calibrated(jk, compress = FALSE)),
  poststratified = weighted(postStratify(clus, ~stype, data.frame(stype = c("E", "H", "M"), Freq = c(4421, 755, 1018)))))
out$calibrated_glm <- both(svyglm(api00 ~ ell, calibrated(clus)))

tight <- glm.control(epsilon = 1e-14, maxit = 100)
model <- function(formula, design, family)
  both(do.call(svyglm, list(formula, design, family = family, control = tight)))
out$glm <- list(
  gaussian_identity = model(api00 ~ ell + meals, strat, gaussian()),
  gaussian_log = model(api00 ~ ell + meals, strat, gaussian("log")),
  gamma_inverse = model(api00 ~ ell + meals, strat, Gamma()),
  gamma_log = model(api00 ~ ell + meals, strat, Gamma("log")),
  gamma_identity = model(api00 ~ ell + meals, strat, Gamma("identity")),
  poisson_log = model(api00 ~ ell + meals, strat, quasipoisson()),
  binomial_logit = model(I(awards == "Yes") ~ ell + meals, strat, quasibinomial()),
  binomial_probit = model(I(awards == "Yes") ~ ell + meals, strat, quasibinomial("probit")))
out$glm_offset <- model(meals ~ ell + offset(log(enroll)), subset(clus, stype != "H"), quasipoisson())
out$glm_jackknife <- model(I(awards == "Yes") ~ ell + meals, jk, quasibinomial())
fit <- svyglm(HI_CHOL ~ agecat + factor(race), nh, family = quasibinomial(), control = tight)
test <- regTermTest(fit, ~factor(race))
out$term_test <- c(test$Ftest, test$p, test$ddf)
out$prediction <- both(predict(fit, data.frame(agecat = "(39,59]", race = 1:2), type = "response"))
test <- svychisq(~race + agecat, nh)
out$chisq <- unname(c(test$statistic, test$p.value, test$parameter))
test <- svyttest(HI_CHOL ~ RIAGENDR, nh)
out$ttest <- unname(c(test$statistic, test$p.value, test$parameter))
imputed <- lapply(c("api00", "api99", "enroll"), function(y) svymean(reformulate(y), strat))
pooled <- mitools::MIcombine(lapply(imputed, function(x) unname(coef(x))),
                             lapply(imputed, function(x) unname(vcov(x))), df.complete = 197)
out$pooled <- list(estimate = c(coef(pooled)), se = c(sqrt(vcov(pooled))))

set.seed(1)
m <- 30
areas <- data.frame(x = rnorm(m, 5, 2), psi = rgamma(m, 3, 1), psi2 = rgamma(m, 4, 2))
effect <- rnorm(m, 0, 2)
areas <- round(transform(areas, y = 1 + 2 * x + effect + rnorm(m, 0, sqrt(psi)),
                         y2 = 3 + 0.6 * effect + rnorm(m, 0, sqrt(6 + psi2)), cov = 0.3 * sqrt(psi * psi2)), 5)
out$areas <- areas
for (pair in list(c("reml", "REML"), c("ml", "ML"), c("fh", "PM"), c("pr", "HE"))) {
  fit <- rma(y, psi, mods = ~x, data = areas, method = pair[2], control = list(threshold = 1e-12, tol = 1e-12))
  found <- blup(fit)
  out$fay_herriot[[pair[1]]] <- list(sigma2 = fit$tau2, params = unname(coef(fit)), bse = fit$se,
    estimate = found$pred, g1_g2 = found$se^2, sigma2_se = fit$se.tau2, llf = c(logLik(fit)))
}
long <- data.frame(area = rep(1:m, each = 2), which = factor(rep(1:2, m)), x = rep(areas$x, each = 2),
                   value = c(rbind(areas$y, areas$y2)))
errors <- bldiag(lapply(1:m, function(i) with(areas[i, ], matrix(c(psi, cov, cov, psi2), 2))))
kept <- -c(1, 4, 7, 8)
for (method in c("reml", "ml")) {
  fit <- rma.mv(value, errors[kept, kept], mods = ~0 + I(1 * (which == 1)) + I(x * (which == 1)) + I(1 * (which == 2)),
                random = ~which | area, struct = "UN", data = long[kept, ], method = toupper(method),
                control = list(optimizer = "BFGS", reltol = 1e-15))
  out$multivariate[[method]] <- list(sigma = unname(fit$G), params = unname(coef(fit)), bse = fit$se)
}

trips <- transform(bundled("travel_mode"), mode = relevel(factor(mode), "car"), party = individual %/% 7)
own <- model.matrix(~mode, trips)[, -1]
trips$a <- cbind(own * trips$hinc, own)[, c(1, 4, 2, 5, 3, 6)]
tight <- coxph.control(eps = 1e-11, iter.max = 50)
logit <- function(fit) list(params = unname(coef(fit)), bse = unname(sqrt(diag(vcov(fit)))), llf = fit$loglik[2])
out$asclogit <- logit(clogit(choice ~ gc + ttme + a + strata(individual), trips, control = tight))
out$asclogit_cluster <- logit(clogit(choice ~ gc + ttme + a + strata(individual) + cluster(party), trips,
                                     method = "breslow", control = tight))
trips$one <- 1
out$asclogit_design <- both(svycoxph(Surv(one, choice) ~ gc + ttme + a + strata(individual),
  svydesign(~party, weights = ~psize, data = trips), method = "breslow", control = tight))
trips$air_income <- trips$hinc * (trips$mode == "air")
ground <- trips[trips$mode != "air", ]
full <- clogit(choice ~ gc + ttme + I(mode == "bus") + I(mode == "train") + I(mode == "air") + air_income +
                 strata(individual), trips, control = tight)
part <- clogit(choice ~ gc + ttme + I(mode == "bus") + I(mode == "train") + strata(individual), ground, control = tight)
gap <- coef(part) - coef(full)[1:4]
out$iia_gap <- unname(gap)
out$clogit <- logit(clogit(I(awards == "Yes") ~ meals + ell + strata(dnum), bundled("schools_cluster"), control = tight))

sample <- bundled("schools_cluster")
out$sampling_calib <- sampling::calib(cbind(1, sample$api99), sample$pw, c(6194, 3914069), method = "linear")[1:40]
write_json(out, "results.json", digits = NA, auto_unbox = TRUE, dataframe = "columns", pretty = TRUE)
