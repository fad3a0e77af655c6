# Writes binomial.json: lme4's quadrature on synthetic counts. Run it in this folder.
library(lme4)
set.seed(16)
areas <- data.frame(area = 1:40, x = round(rnorm(40), 2), n = sample(10:40, 40, TRUE))
areas$k <- rbinom(40, areas$n, plogis(-2.8 + 0.5 * areas$x + rnorm(40, 0, 0.8)))
fit <- glmer(cbind(k, n - k) ~ x + (1 | area), areas, binomial, nAGQ = 25,
             control = glmerControl(optimizer = "bobyqa", tolPwrss = 1e-12))
saturated <- sum(dbinom(areas$k, areas$n, areas$k / areas$n, log = TRUE))
jsonlite::write_json(list(
  areas = as.list(areas), beta = unname(fixef(fit)), se = unname(sqrt(diag(as.matrix(vcov(fit))))),
  sigma2 = VarCorr(fit)$area[1], llf = as.numeric(logLik(fit)) + saturated
), "binomial.json", digits = 12, auto_unbox = TRUE)
