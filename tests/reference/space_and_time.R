# Writes space_and_time.json. Run it in this folder, with sae and metafor installed.
if (!exists("mseSFH")) library(sae)
set.seed(4)
w <- 1 * (as.matrix(dist(expand.grid(1:6, 1:6))) == 1)
map <- data.frame(area = 1:36, x = round(rnorm(36), 2), psi = round(runif(36, 0.3, 1), 2))
effects <- solve(diag(36) - 0.6 * w / rowSums(w), rnorm(36, sd = 1.5))
map$y <- round(map$x + effects + rnorm(36, sd = sqrt(map$psi)), 2)
panel <- expand.grid(year = c(1, 2, 3, 5), area = 1:20)[-c(3, 18), ]
panel$psi <- round(runif(78, 0.2, 0.6), 2)
passing <- replicate(20, arima.sim(list(ar = 0.4), 5))[cbind(panel$year, panel$area)]
panel$y <- round(rnorm(20, sd = 1.5)[panel$area] + passing + rnorm(78, sd = sqrt(panel$psi)), 2)
# metafor counts lags in levels, so the year that is missing gets a row that carries no weight.
padded <- rbind(panel, c(4, 1, 1e6, 0))
found <- list(map = as.list(map), panel = as.list(panel), pairs = unname(which(w > 0, arr.ind = TRUE)))
for (method in c("REML", "ML")) {
  s <- mseSFH(y ~ x, psi, w / rowSums(w), method, MAXITER = 1000, PRECISION = 1e-10, data = map)
  t <- metafor::rma.mv(y, psi, random = list(~ 1 | area, ~ year | area), struct = "AR",
                       data = padded, method = method)
  found[[tolower(method)]] <- list(rho = s$est$fit$spatialcorr, estimate = c(s$est$eblup),
                                   mse = s$mse, time = c(t$sigma2, t$tau2, t$rho))
}
writeLines(jsonlite::toJSON(found, digits = 10, auto_unbox = TRUE), "space_and_time.json")
