# Writes pooled.csv, six imputations by mice, and pooled.json, what mice, mitml, emmeans and mitools make of them.
suppressMessages({library(mice); library(MASS); library(emmeans); library(survey); library(mitools)})
set.seed(1)
n <- 120
d <- data.frame(x = round(rnorm(n), 2), z = round(runif(n), 2), g = factor(sample(letters[1:3], n, TRUE)))
d$y <- ordered(cut(d$x + d$z + (d$g == "b") + rlogis(n), c(-Inf, 0, 1.5, Inf), labels = FALSE))
d$x[runif(n) < 0.25] <- NA
d$g[runif(n) < 0.15] <- NA
imp <- mice(d, m = 6, printFlag = FALSE)
sets <- lapply(1:6, function(j) transform(complete(imp, j), imputation = j, psu = (1:n - 1) %/% 5, w = 1 + 1:n %% 3))
write.csv(do.call(rbind, sets), "pooled.csv", row.names = FALSE, quote = FALSE)

exact <- list(reltol = 1e-14)
fits <- function(formula) as.mira(lapply(sets, function(own) eval(bquote(polr(.(formula), .(own), Hess = TRUE, control = .(exact))))))
full <- fits(y ~ x + z + g)
test <- function(small) D1(full, fits(small), dfcom = 114)$result[1, 1:4]
surveyed <- lapply(sets, function(own) svyolr(y ~ x + z + g, svydesign(~psu, weights = ~w, data = own), control = exact))
combined <- MIcombine(surveyed, df.complete = surveyed[[1]]$df.residual)
out <- list(
  pooled = pool(full)$pooled[, c("estimate", "t", "df", "fmi")],
  x = test(y ~ z + g), g = test(y ~ x + z), all = test(y ~ z),
  latent = summary(pairs(emmeans(full, ~g, data = sets[[1]]), adjust = "none"))[, c("estimate", "SE", "df")],
  survey = list(estimate = coef(combined), t = diag(vcov(combined)), df = combined$df, complete = surveyed[[1]]$df.residual)
)
jsonlite::write_json(out, "pooled.json", digits = 8, dataframe = "columns")
