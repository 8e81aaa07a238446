# Writes survey.json from the survey package: Rscript make_survey.R. It simulates survey.csv first.
library(survey)
set.seed(1)
d <- expand.grid(person = 1:6, house = 1:3, psu = 1:4, stratum = 1:6)
d <- d[d$psu <= c(2, 3, 4, 2, 3, 4)[d$stratum] & runif(nrow(d)) < 0.9, ]
d$n_psu <- c(5, 3, 30, 12, 8, 6)[d$stratum]
d$n_house <- 3 + d$psu
d$w <- round(d$n_psu * d$n_house * exp(rnorm(nrow(d), 0, 0.3)) / 5, 2)
d$x <- round(rnorm(nrow(d)), 2)
d$g <- sample(c("a", "b", "c"), nrow(d), TRUE)
effect <- rnorm(40, 0, 0.7)[4 * d$stratum + d$psu]
d$y <- findInterval(d$x + 0.5 * (d$g == "b") + effect + rlogis(nrow(d)), c(-1, 0.3, 1.5)) + 1
d$x[c(3, 50, 51, 200)] <- NA
d$alone <- ifelse(d$stratum == 3 & d$psu == 4, 7, d$stratum)
d$half <- 2 - d$psu %% 2
write.csv(d, "survey.csv", row.names = FALSE, na = "")
d$y <- factor(d$y)

design <- function(ids, ...) svydesign(ids, ..., nest = TRUE, data = d)
usual <- design(~psu, strata = ~stratum, weights = ~w)
finite <- design(~psu, strata = ~stratum, weights = ~w, fpc = ~n_psu)
stages <- design(~psu + house, strata = ~stratum, fpc = ~n_psu + n_house)
lonely <- design(~psu, strata = ~alone, weights = ~w)
halves <- design(~half, strata = ~stratum, weights = ~w)
part <- with(d, g != "c" & !(stratum == 3 & psu < 3) & stratum != 1)
answer <- function(des, option = "fail") {
  options(survey.lonely.psu = option)
  fit <- suppressWarnings(svyolr(y ~ x + g, des, control = list(reltol = 1e-14)))
  # With control=, svyolr's replicates do not move; without it they stop early.
  refit <- function(rw, data) coef(ordinal::clm(y ~ x + g, data = cbind(data, rw), weights = rw))[c(4:6, 1:3)]
  errors <- SE(if (inherits(des, "svyrep.design")) withReplicates(des, refit) else fit)
  list(params = unname(coef(fit)), bse = unname(errors), df_resid = fit$df.residual)
}
jsonlite::write_json(list(
  rows = answer(design(~1, strata = ~stratum, weights = ~w)), usual = answer(usual), finite = answer(finite),
  stages = answer(stages), part = answer(stages[part, ]),
  certainty = answer(lonely, "certainty"), adjust = answer(lonely, "adjust"), average = answer(lonely, "average"),
  jackknife = answer(as.svrepdesign(finite, "JKn")), mse = answer(as.svrepdesign(usual, "JKn", mse = TRUE)),
  brr = answer(as.svrepdesign(halves, "BRR")),
  fay = answer(as.svrepdesign(halves, "Fay", fay.rho = 0.3))
), "survey.json", digits = 9, auto_unbox = TRUE)
