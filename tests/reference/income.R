# Writes income.json: convey's inequality, Lorenz ordinates and poverty.
# Run from this folder: Rscript income.R
suppressMessages({library(survey); library(convey); library(jsonlite)})
options(survey.replicates.mse = TRUE)
both <- function(x) list(estimate = unname(c(coef(x))), se = unname(c(unlist(SE(x)))))
people <- read.csv("../../pandas_survey/datasets/data/schools_population.csv.gz")
people <- transform(people, w = 1 + meals / 50, y = api00^3 / 1e6 + seq_along(meals) / 1e4,
                    psu = seq_along(meals) %% 31)
taylor <- svydesign(~psu, weights = ~w, data = people)

results <- function(design) {
  design <- convey_prep(design)
  list(
    theil = both(svygei(~y, design, epsilon = 1)),
    mld = both(svygei(~y, design, epsilon = 0)),
    atkinson = lapply(c(0.5, 1, 2), function(e) both(svyatk(~y, design, epsilon = e))),
    fixed = lapply(0:2, function(g) both(svyfgt(~y, design, g = g, abs_thresh = 200))),
    lorenz = both(svylorenz(~y, design, quantiles = c(0.2, 0.7), plot = FALSE)),
    gini = both(svygini(~y, design)),
    s80s20 = both(svyqsr(~y, design))
  )
}
relative <- function(g) {
  both(svyfgt(~y, convey_prep(taylor), g = g, type_thresh = "relq", percent = 0.6))
}
out <- list(convey = as.character(packageVersion("convey")), taylor = results(taylor),
            replicates = results(as.svrepdesign(taylor, type = "JK1")),
            relative = lapply(0:2, relative))
write_json(out, "income.json", digits = NA, auto_unbox = TRUE, pretty = TRUE)
