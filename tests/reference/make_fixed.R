# Writes fixed.json, the values that R's packages give on the bundled data, in ordmod's names and signs.
# Run from this folder: Rscript make_fixed.R. The tests read the JSON and do not need R.
source("common.R")
suppressMessages({library(VGAM); library(brglm2); library(sandwich)})
tight <- clm.control(gradTol = 1e-10, relTol = 1e-12)

for (link in c("logit", "probit", "cloglog", "loglog")) {
  fit <- clm(rating ~ temp + contact, data = wine, link = link, control = tight)
  new <- data.frame(temp = c("cold", "warm"), contact = c("no", "yes"))
  p <- predict(fit, new, se.fit = TRUE, interval = TRUE)
  add(paste0("clm-", link), "ordinal::clm", "wine", "rating ~ temp + contact", list(link = link), c(cuts, both),
      coef(fit), se(fit), fit$logLik, new = new, prob = p$fit, prob_se = p$se.fit, lower = p$lwr, upper = p$upr)
}
fit <- clm(rating ~ temp + offset(bottle / 4), nominal = ~contact, scale = ~temp, data = wine, weights = judge, control = tight)
add("clm-everything", "ordinal::clm", "wine", "rating ~ temp + offset(bottle / 4)",
    list(nonparallel = "~ contact", scale = "~ temp", weights = "judge"),
    c(cuts, paste0("contact[T.yes]@", cuts), "temp[T.warm]", "temp[T.warm]@scale"),
    coef(fit) * rep(c(1, -1, 1), c(4, 4, 2)), se(fit), fit$logLik)
for (structure in c("equidistant", "symmetric")) {
  fit <- clm(rating ~ temp + contact, scale = ~bottle, data = wine, threshold = structure, control = tight)
  add(paste0("clm-", structure), "ordinal::clm", "wine", "rating ~ temp + contact",
      list(thresholds = structure, scale = "~ bottle"), c(both, "bottle@scale"), tail(coef(fit), 3), tail(se(fit), 3),
      fit$logLik, thresholds = c(fit$Theta))
}

names3 <- c(cuts[1:3], "treat", "occasion")
fit <- MASS::polr(severity ~ treat + occasion, insomnia, Hess = TRUE, control = list(reltol = 1e-15))
order <- c(3:5, 1:2)
for (kind in c("HC0", "cluster")) {
  cov <- if (kind == "HC0") sandwich(fit) else vcovCL(fit, insomnia$subject)
  add(paste0("sandwich-", kind), "MASS::polr with sandwich", "insomnia", "severity ~ treat + occasion",
      list(link = "logit"), names3, c(fit$zeta, coef(fit)), sqrt(diag(cov))[order],
      fit = c(list(cov_type = kind), if (kind == "cluster") list(cov_kwds = list(groups = "subject"))), tolerance = 2e-5)
}

# VGAM's errors use the expected information, which equals the observed one only for the adjacent logit.
control <- vglm.control(epsilon = 1e-13, maxit = 200)
fit <- vglm(status ~ ses_score, acat(reverse = TRUE, parallel = FALSE), mental, weights = count, control = control)
add("acat-nonparallel", "VGAM::acat", "mental_health", "status ~ ses_score",
    list(family = "adjacent", weights = "count", nonparallel = TRUE), c(cuts[1:3], paste0("ses_score@", cuts[1:3])),
    coef(fit) * rep(c(1, -1), each = 3), se(fit), logLik(fit))
for (link in c("logit", "probit", "cloglog", "cauchit")) {
  fit <- vglm(severity ~ treat + occasion, do.call(sratio, list(link = paste0(link, "link"), parallel = TRUE)), insomnia, control = control)
  add(paste0("sratio-", link), "VGAM::sratio", "insomnia", "severity ~ treat + occasion",
      list(family = "continuation", link = link), names3, coef(fit) * c(1, 1, 1, -1, -1), NULL, logLik(fit))
  fit <- vglm(severity ~ treat + occasion, do.call(cratio, list(link = paste0(link, "link"), parallel = TRUE, reverse = TRUE)), insomnia, control = control)
  add(paste0("cratio-backward-", link), "VGAM::cratio", "insomnia", "severity ~ treat + occasion",
      list(family = "continuation", direction = "backward", link = link), names3, coef(fit) * c(1, 1, 1, -1, -1), NULL, logLik(fit))
}

for (link in c("logit", "probit", "cloglog", "cauchit")) {
  fit <- glm(I(rating <= 4) ~ temp + contact, binomial(link), wine, method = "brglmFit", type = "AS_mean", epsilon = 1e-12, maxit = 5000, slowit = 0.5)
  stopifnot(fit$converged)
  add(paste0("firth-binary-", link), "brglm2::brglmFit, separated data", "wine", "I(rating > 4) ~ temp + contact",
      list(link = link), c("False|True", both), coef(fit) * c(1, -1, -1), if (link == "logit") se(fit), fit = list(method = "firth"))
}
fit <- bracl(improved ~ treated + age, arthritis, parallel = TRUE, type = "AS_mean", epsilon = 1e-12, maxit = 500)
add("firth-adjacent", "brglm2::bracl", "arthritis", "improved ~ treated + age", list(family = "adjacent"),
    c("no|some", "some|marked", "treated", "age"), coef(fit) * c(1, 1, -1, -1), fit = list(method = "firth"))

write_cases("fixed.json")
