# Writes mixed.json; see make_fixed.R. clmm's default gradTol leaves the modes unconverged, so it is tightened.
source("common.R")
suppressMessages(library(lme4))
insomnia$subject <- factor(insomnia$subject)
wine$judge <- factor(wine$judge)
tight <- clmm.control(gradTol = 1e-8)

for (points in c(1, 7)) {
  fit <- suppressWarnings(clmm(severity ~ treat * occasion + (1 | subject), insomnia, nAGQ = points, control = tight))
  names <- c(cuts[1:3], "treat", "occasion", "treat:occasion")
  add(paste0("clmm-insomnia-", points), "ordinal::clmm", "insomnia", "severity ~ treat*occasion + (1|subject)",
      list(link = "logit"), c(names, "sd(Intercept|subject)"), c(coef(fit), fit$ST[[1]]), NULL, fit$logLik,
      fit = list(n_points = points), tolerance = 2e-4)
}
# What clmm calls cloglog is the loglog of clm and ordmod.
ours <- c(probit = "probit", cloglog = "loglog")
for (link in names(ours)) {
  fit <- suppressWarnings(clmm(rating ~ temp + contact + (1 | judge), wine, link = link, nAGQ = 15, control = tight))
  add(paste0("clmm-wine-", link), "ordinal::clmm", "wine", "rating ~ temp + contact + (1|judge)", list(link = ours[[link]]),
      c(cuts, both), coef(fit), se(fit)[1:6], fit$logLik, fit = list(n_points = 15), tolerance = 2e-4)
}
fit <- glmer(I(severity > 2) ~ treat + occasion + (1 | subject), insomnia, binomial, nAGQ = 25, control = glmerControl("bobyqa"))
add("glmer-binary", "lme4::glmer", "insomnia", "I(severity > 2) ~ treat + occasion + (1|subject)", list(family = "adjacent"),
    c("False|True", "treat", "occasion"), fixef(fit) * c(-1, 1, 1), sqrt(diag(as.matrix(vcov(fit)))), c(logLik(fit)),
    fit = list(n_points = 25), tolerance = 2e-4)

write_cases("mixed.json")
