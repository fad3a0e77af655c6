# Writes mixed_logit.json: run it in this folder. With two alternatives, a mixed logit is a logistic
# regression on their differences with a random slope, which lme4 fits by adaptive quadrature.
library(lme4)
set.seed(17)
person <- rep(1:80, each = 6)
a <- round(rnorm(480, sd = 1.5), 1)
b <- round(rnorm(480, sd = 1.5), 1)
y <- rbinom(480, 1, plogis(rnorm(80, 0.8, 1)[person] * a - 0.6 * b))
fit <- glmer(y ~ 0 + a + b + (0 + a | person), family = binomial, nAGQ = 40,
  control = glmerControl(optimizer = "bobyqa"))
se <- sqrt(diag(2 * solve(fit@optinfo$derivs$Hessian)))  # of the sd, and then the coefficients
out <- list(
  versions = list(R = as.character(getRversion()), lme4 = as.character(packageVersion("lme4"))),
  data = list(person = person, a = a, b = b, y = y),
  params = unname(c(fixef(fit), getME(fit, "theta"))), se = se[c(2, 3, 1)],
  llf = as.numeric(logLik(fit))
)
writeLines(jsonlite::toJSON(out, digits = 10, auto_unbox = TRUE), "mixed_logit.json")
