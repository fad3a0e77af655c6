# Writes sampling.json: R's inclusion probabilities, Sampford's joint ones, and sample sizes.
# Run from this folder: Rscript sampling.R
suppressMessages({library(sampling); library(jsonlite)})
schools <- read.csv("../../pandas_survey/datasets/data/schools_population.csv.gz")
enrolment <- tapply(schools$enroll, schools$cname, sum, na.rm = TRUE)
by_size <- inclusionprobabilities(as.numeric(enrolment), 20)
uncertain <- by_size < 1

means <- expand.grid(difference = c(0.02, 0.3, 2.5), power = c(0.8, 0.95), alpha = c(0.05, 0.01))
means$n <- mapply(function(difference, power, alpha) {
  power.t.test(delta = difference, sd = 1.5, power = power, sig.level = alpha, tol = 1e-10)$n
}, means$difference, means$power, means$alpha)
shares <- expand.grid(first = c(0.06, 0.5), difference = c(-0.05, 0.2), power = c(0.8, 0.9))
shares$n <- mapply(function(first, difference, power) {
  power.prop.test(p1 = first, p2 = first + difference, power = power, tol = 1e-10)$n
}, shares$first, shares$difference, shares$power)

out <- list(
  sampling = as.character(packageVersion("sampling")),
  counties = names(enrolment), probabilities = by_size, joint = UPsampfordpi2(by_size[uncertain]),
  means = means, proportions = shares
)
write_json(out, "sampling.json", digits = NA, auto_unbox = TRUE)
