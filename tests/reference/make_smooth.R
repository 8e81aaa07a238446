# Writes smooth.json from mgcv: Rscript make_smooth.R. tests/smooth/test_smooth.py builds the same rows.
suppressMessages({
  library(mgcv)
  library(jsonlite)
})
i <- 1:1500
d <- data.frame(x = (i * sqrt(2)) %% 1, z = ((i * sqrt(3)) %% 1)^2, w = (i * sqrt(7)) %% 1, g = factor(i %% 2))
latent <- sin(2 * pi * d$x) * (1 + (d$g == "1")) + 2 * d$z * d$w + qlogis((i * sqrt(5)) %% 1)
d$y <- findInterval(latent, c(-1, 0.3, 1.5)) + 1
new <- rbind(d[1:12, ], transform(d[1:2, ], x = c(-0.2, 1.3)))

cases <- list(
  c("s(x, sp=3) + z", "s(x, bs='cr', sp=3) + z"),
  c("s(x, bs='cc', k=8, sp=3) + z", "s(x, bs='cc', k=8, sp=3) + z"),
  c("s(x, bs='ps', sp=0) + z", "s(x, bs='ps', fx=TRUE) + z"),
  c("s(x) + s(z)", "s(x, bs='cr') + s(z, bs='cr')"),
  c("s(x, bs='ps') + w", "s(x, bs='ps') + w"),
  c("s(x) + s(z, by=w)", "s(x, bs='cr') + s(z, by=w, bs='cr')"),
  c("g + s(x, by=g)", "g + s(x, by=g, bs='cr')"),
  c("te(x, z)", "te(x, z)")
)
fits <- lapply(cases, function(case) {
  fit <- gam(as.formula(paste("y ~", case[2])), data = d, family = ocat(R = 4), method = "REML")
  list(terms = case[1], edf = sum(fit$edf) + 2, prob = predict(fit, new, type = "response"))
})
writeLines(toJSON(fits, digits = 8, auto_unbox = TRUE), "smooth.json")
