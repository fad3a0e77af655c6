# Writes designs.json: a synthetic sample, and R survey's answers under unequal probabilities and
# in two phases. Run it from this folder.
suppressMessages({library(survey); library(sampling); library(jsonlite)})
set.seed(18)

# 24 PSUs of 6 rows, drawn by Sampford's method in three strata of 20.
size <- exp(rnorm(60, sd = 0.3))
h <- rep(1:3, each = 20)
p <- ave(size, h, FUN = function(s) inclusionprobabilities(s, 8))
joint <- outer(p, p)
drawn <- c()
for (k in 1:3) {
  joint[h == k, h == k] <- UPsampfordpi2(p[h == k])
  drawn <- c(drawn, which(h == k)[UPsampford(p[h == k], max_iter = 1e5) == 1])
}
joint <- signif(joint[drawn, drawn], 12)
d <- data.frame(psu = rep(1:24, each = 6), h = rep(h[drawn], each = 6), p = rep(diag(joint), each = 6))
d$x <- round(rnorm(144, 5) + 3 * d$p, 3)
d$y <- round(d$x + rnorm(144) + rep(rnorm(24), each = 6), 3)
d$g <- sample(c("a", "b", "c"), 144, TRUE)
d$case <- rbinom(144, 1, plogis(d$x - 7))
d$selected <- runif(144) < ifelse(d$case == 1, 0.7, 0.4)
d$row <- 1:144
d$psus <- 20
d$everyone <- 1000
d$rows <- 10 + d$psu
d$people <- 100 + 20 * d$h

pair <- function(r) list(estimate = I(unname(coef(r))), se = I(as.vector(SE(r))))
answers <- function(design) list(
  total = pair(svytotal(~y, design)),
  mean = pair(svymean(~y, design)),
  by = pair(svyby(~y, ~g, design, svymean)),
  glm = pair(svyglm(y ~ x, design))
)
one_each <- d[d$row %% 6 == 1, ]
brewer <- svydesign(~psu, strata = ~h, probs = ~p, fpc = ~p, pps = "brewer", data = d)
poisson <- svydesign(~1, probs = ~p, pps = poisson_sampling(d$p), data = d)
pairs <- svydesign(~1, probs = ~p, pps = ppsmat(joint, tolerance = 0), variance = "YG", data = one_each)
two <- function(id, strata = NULL, fpc = NULL) twophase(
  id = list(id, ~1), strata = list(strata, ~case), fpc = list(fpc, NULL), subset = ~selected, data = d
)
simple <- two(~1, NULL, ~everyone)
out <- list(
  version = as.character(packageVersion("survey")),
  sample = d,
  joint = joint,
  brewer = answers(brewer),
  brewer_calibrated = answers(calibrate(brewer, ~x, c(360, 2200))),
  poisson = answers(poisson),
  pairs = list(total = pair(svytotal(~y, pairs)), mean = pair(svymean(~y, pairs))),
  simple = answers(simple),
  stratified = answers(two(~1, ~h, ~people)),
  clustered = answers(two(~psu, ~h, ~psus)),
  calibrated = answers(calibrate(simple, ~x + g, phase = 2))
)
writeLines(toJSON(out, digits = NA, auto_unbox = TRUE, dataframe = "columns"), "designs.json")
