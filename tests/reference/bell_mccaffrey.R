# Writes bell_mccaffrey.json: what R's survey gives for Bell and McCaffrey's errors.
# Run from this folder: Rscript bell_mccaffrey.R
suppressMessages({library(survey); library(jsonlite)})
schools <- read.csv("../../pandas_survey/datasets/data/schools_cluster.csv.gz")
design <- svydesign(~dnum, weights = ~pw, data = schools)
fit <- svyglm(api00 ~ ell + meals + stype, design, std.errors = "Bell-McCaffrey", degf = TRUE)
out <- list(versions = list(survey = as.character(packageVersion("survey"))),
            se = unname(SE(fit)), dof = unname(fit$df.coef))
write_json(out, "bell_mccaffrey.json", digits = NA, auto_unbox = TRUE, pretty = TRUE)
