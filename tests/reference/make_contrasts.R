# Writes contrasts.csv and contrasts.json from emmeans and marginaleffects. Run it in this folder.
suppressMessages({library(ordinal); library(emmeans); library(marginaleffects)})
set.seed(1)
n <- 300
d <- data.frame(a = sample(paste0("a", 1:4), n, TRUE), b = sample(paste0("b", 1:3), n, TRUE),
                w = sample(1:3, n, TRUE))
d$x <- round(rnorm(n) + (d$a == "a2"), 2)
d$s <- paste0(d$a, ifelse(d$a == "a1", sample(1:3, n, TRUE), sample(1:2, n, TRUE)))
d$y <- findInterval(0.6 * d$x * (1 + (d$a == "a3")) + 0.7 * (d$a == "a4") + 0.4 * (d$b == "b2") + rlogis(n),
                    c(-1, 0.3, 1.5)) + 1
write.csv(d, "contrasts.csv", row.names = FALSE, quote = FALSE)
d <- transform(d, y = ordered(y), a = factor(a), b = factor(b), s = factor(s))
tight <- clm.control(gradTol = 1e-10)
# emmeans holds x at its unweighted mean.
at <- list(x = weighted.mean(d$x, d$w))
full <- clm(y ~ a * b + a * x, data = d, weights = w, control = tight)
scaled <- clm(y ~ a * x + b, scale = ~b, data = d, weights = w, control = tight)
nominal <- clm(y ~ a * x, nominal = ~b, data = d, weights = w, control = tight)
gap <- droplevels(subset(d, !(a == "a2" & b == "b3")))
empty <- clm(y ~ a * b, data = gap, weights = w, control = tight)
nested <- clm(y ~ a + s, data = d, weights = w, control = tight)

rows <- function(table) {
  s <- as.data.frame(summary(table, infer = TRUE))
  k <- which(names(s) == "SE")
  list(estimate = s[[k - 1]], se = s$SE, lower = s$asymp.LCL, upper = s$asymp.UCL, pvalue = s$p.value)
}
slopes <- function(s) list(estimate = s$estimate, se = s$std.error)
cells <- emmeans(full, ~ b * a, at = at)
above <- function(fit, link) regrid(emmeans(fit, ~ a | cut, mode = "exc.prob", at = at), link)
top <- function(s) slopes(s[s$group == "4", ])
out <- list(
  consecutive = rows(contrast(cells, "consec", by = "a", adjust = "sidak")),
  poly = rows(contrast(cells, "poly", by = "b", adjust = "bonferroni")),
  cells = rows(pairs(cells, adjust = "tukey")),
  interaction = rows(contrast(cells, interaction = c("consec", "poly"), adjust = "none")),
  odds_latent = rows(contrast(update(emmeans(full, ~ a | b, at = at), tran = "logit"), "trt.vs.ctrl",
                              type = "response", adjust = "bonferroni")),
  trends = rows(pairs(emtrends(full, ~a, "x"), adjust = "tukey")),
  empty_cells = rows(pairs(emmeans(empty, ~ b * a), adjust = "none")),
  empty_interaction = rows(contrast(emmeans(empty, ~ b * a), interaction = "consec", adjust = "none")),
  nested = rows(contrast(emmeans(nested, ~a), "consec", adjust = "none")),
  polynomials = lapply(2:12, function(k) unname(t(emmeans:::poly.emmc(1:k))))
)
for (name in c("scaled", "nominal")) {
  fit <- get(name)
  for (link in c("log", "logit"))
    out[[paste(name, link)]] <- rows(contrast(above(fit, link), "consec", type = "response", adjust = "none"))
}
out$by <- top(avg_slopes(full, variables = "x", by = "a", wts = "w", newdata = d))
out$by_factor <- top(avg_comparisons(full, variables = list(b = c("b1", "b2")), by = "a", wts = "w", newdata = d))

# What emmeans' adjust = "mvt" computes, with less Monte Carlo error.
dunnett <- function(table) {
  s <- summary(table, adjust = "none")
  r <- cov2cor(vcov(table))
  exact <- mvtnorm::GenzBretz(maxpts = 2e6, abseps = 1e-5)
  sapply(abs(s$z.ratio), function(z) 1 - mvtnorm::pmvnorm(-rep(z, nrow(r)), rep(z, nrow(r)), corr = r, algorithm = exact))
}
out$dunnett <- dunnett(contrast(emmeans(full, ~a, at = at), "trt.vs.ctrl"))
out$dunnett_pairs <- dunnett(pairs(emmeans(full, ~a, at = at)))
jsonlite::write_json(out, "contrasts.json", digits = I(9), na = "null")
