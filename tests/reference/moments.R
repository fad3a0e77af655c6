# Writes moments.json: R's variances, correlations, CDFs, rank tests and goodness-of-fit tests.
# Run from this folder: Rscript moments.R
suppressMessages({library(survey); library(jsonlite)})
options(survey.replicates.mse = TRUE)
both <- function(x) list(estimate = unname(c(coef(x))), se = unname(c(unlist(SE(x)))))
schools <- read.csv("../../pandas_survey/datasets/data/schools_cluster.csv.gz")
# The score has no ties, at which R's mid-ranks depend on the order of the rows.
schools <- transform(schools, w = pw * (1 + meals / 50), score = api00 + seq_along(pw) / 1000)
taylor <- svydesign(~dnum, weights = ~w, fpc = ~fpc, data = schools)

results <- function(design) {
  moments <- svymean(~api00 + meals + I(api00^2) + I(meals^2) + I(api00 * meals), design,
                     return.replicates = inherits(design, "svyrep.design"))
  rho <- quote((`I(api00 * meals)` - api00 * meals) /
                 sqrt((`I(api00^2)` - api00^2) * (`I(meals^2)` - meals^2)))
  wilcoxon <- svyranktest(score ~ awards, design)
  kruskal <- svyranktest(score ~ stype, design)
  fit <- svygofchisq(~stype, c(0.7, 0.12, 0.18), design)
  list(
    count = both(svytotal(~stype, design)),
    var = both(svyvar(~api00, subset(design, stype == "E"))),
    corr = both(svycontrast(moments, rho)),
    cdf = both(svymean(~as.numeric(api00 <= 700) + as.numeric(api00 <= 608), design)),
    wilcoxon = unname(c(wilcoxon$statistic, wilcoxon$parameter, wilcoxon$p.value)),
    kruskal = unname(c(kruskal$parameter / 2, kruskal$ddf, kruskal$p.value)),
    fit = unname(c(fit$statistic / fit$parameter["scale"], fit$parameter["df"], fit$p.value)),
    deff = unname(c(deff(svymean(~api00, design, deff = "replace")),
                    deff(svytotal(~enroll, design, deff = "replace")),
                    deff(svymean(~stype, design, deff = "replace"))))
  )
}
out <- list(survey = as.character(packageVersion("survey")), taylor = results(taylor),
            replicates = results(as.svrepdesign(taylor, type = "JK1")))
write_json(out, "moments.json", digits = NA, auto_unbox = TRUE, pretty = TRUE)
