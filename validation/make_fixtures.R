# Writes tests/fixtures: R's public data sets, and what R's packages estimate from them.
# Run from the project's root: Rscript validation/make_fixtures.R [folder]
suppressMessages({
  library(survival); library(cmprsk); library(relsurv); library(riskRegression)
  library(prodlim); library(etm); library(mice); library(popEpi); library(Epi); library(jsonlite)
})
folder <- c(commandArgs(TRUE), "tests/fixtures")[1]
keep <- function(data, name) write.csv(data, file.path(folder, paste0(name, ".csv")), row.names = FALSE, na = "", quote = FALSE)
out <- list()

# ---- Data -------------------------------------------------------------------------------------
mgus <- with(mgus2, data.frame(
  time = ifelse(pstat == 1, ptime, futime), event = ifelse(pstat == 1, 1, 2 * death), age, sex, mspike, hgb))
mgus <- mgus[complete.cases(mgus), ]
row <- seq_len(nrow(mgus))
mgus$w <- 0.5 + (row %% 7) / 4                        # made-up sampling weights
mgus$entry <- ifelse(row %% 3 == 0, floor(mgus$time / 3), 0)  # made-up delayed entry
mgus$old <- as.integer(mgus$age >= 70)
liver <- with(subset(pbc, !is.na(trt)), data.frame(time, event = status, age = round(age, 3), sex, bili, albumin, edema, trt))
liver$sex <- factor(liver$sex, c("f", "m"))
colon <- with(colrec, data.frame(
  time, stat, age = age / 365.241, sex = c("male", "female")[sex], diag = as.Date(as.numeric(diag), origin = "1960-01-01")))
years <- as.integer(dimnames(slopop)$year)
rates <- expand.grid(age = 0:103, year = years, sex = c("male", "female"))
rates$rate <- signif(as.vector(unclass(slopop)) * 365.241, 9)
rates <- subset(rates, year >= 1994)
keep(mgus, "mgus2"); keep(liver, "pbc"); keep(transform(colon, age = round(age, 6)), "colrec"); keep(rates, "slopop")

# ---- Nonparametric curves -----------------------------------------------------------------------
at <- c(1, 12, 60, 120, 240, 300)
curve <- function(fit) with(summary(fit, times = at), list(estimate = surv, se = std.err, lower = lower, upper = upper, at_risk = n.risk))
states <- function(fit) with(summary(fit, times = at), list(estimate = c(pstate[, 2:3]), se = c(std.err[, 2:3])))
out$times <- at
out$km <- curve(survfit(Surv(time, event > 0) ~ sex, mgus, conf.type = "log-log"))
out$km_cause <- curve(survfit(Surv(time, event == 1) ~ 1, mgus))
out$km_entry <- curve(survfit(Surv(entry, time, event > 0) ~ 1, mgus))
out$km_weights <- curve(survfit(Surv(time, event > 0) ~ 1, mgus, weights = w, robust = TRUE))
out$km_weights_entry <- curve(survfit(Surv(entry, time, event > 0) ~ 1, mgus, weights = w, id = row, robust = TRUE))
fit <- survfit(Surv(time, event == 2) ~ 1, mgus)
out$nelson_aalen <- list(estimate = fit$cumhaz[findInterval(at, fit$time)], se = fit$std.chaz[findInterval(at, fit$time)])
out$aj <- states(survfit(Surv(time, factor(event)) ~ 1, mgus))
out$aj_weights <- states(survfit(Surv(time, factor(event)) ~ 1, mgus, weights = w))
fit <- etmCIF(Surv(entry, time, event != 0) ~ 1, mgus, etype = event)[[1]]
out$aj_entry <- list(
  estimate = c(trprob(fit, "0 1", at), trprob(fit, "0 2", at)), se = sqrt(c(trcov(fit, "0 1", at), trcov(fit, "0 2", at))))

# ---- Relative survival --------------------------------------------------------------------------
days <- c(365, 1096, 1826, 3652)
out$days <- days
relative <- function(method) {
  fit <- rs.surv(Surv(time, stat) ~ 1, colrec, slopop, method = method, add.times = days, rmap = list(age = age, sex = sex, year = diag))
  with(summary(fit, times = days), list(estimate = surv, se = std.err))
}
out$pohar_perme <- relative("pohar-perme")
out$ederer2 <- relative("ederer2")
fit <- cmp.rel(Surv(time, stat) ~ 1, colrec, slopop, add.times = days, rmap = list(age = age, sex = sex, year = diag))
pick <- function(name) c(sapply(fit[1:2], function(f) f[[name]][findInterval(days, f$time)]))
out$crude <- list(estimate = pick("est"), se = sqrt(pick("var")))
dated <- transform(colrec, diag = colon$diag)
out$ederer1 <- survexp(~1, dated, ratetable = slopop, times = days, rmap = list(age = age, sex = sex, year = diag))$surv

hazards <- with(rates, data.frame(sex, per = year, age, haz = rate))
tabled <- function(method, period = NULL, ...) {
  first <- as.numeric(format(colon$diag, "%Y"))
  per <- first + as.numeric(format(colon$diag, "%j")) / 365.25 - 1 / 365.25
  x <- Lexis(entry = list(fot = 0, age = colon$age, per = per), duration = colon$time / 365.25,
             exit.status = colon$stat, entry.status = 0, data = colon["sex"], notes = FALSE)
  x$group <- cut(colon$age, c(0, 45, 55, 65, 75, Inf), right = FALSE)
  breaks <- c(list(fot = seq(0, 5, 1 / 104)), if (!is.null(period)) list(per = period))
  fit <- suppressMessages(survtab(Surv(fot, lex.Xst) ~ 1, data = x, breaks = breaks, pophaz = hazards, relsurv.method = method, ...))
  rows <- c(104, 312, 520)
  name <- grep("^r\\.(pp|e2)(\\.as)?$", names(fit), value = TRUE)
  list(estimate = fit[[name]][rows], se = fit[[paste0("SE.", name)]][rows])
}
icss <- list(group = c(7, 12, 23, 29, 29))
out$popepi <- list(
  period = tabled("pp", c(1998, 2001)), standardised = tabled("pp", adjust = "group", weights = icss),
  period_ederer2 = tabled("e2", c(1998, 2001)))

# ---- Cox, Fine-Gray and tests -------------------------------------------------------------------
tight <- coxph.control(eps = 1e-11, toler.chol = 1e-13, iter.max = 50)
table_of <- function(fit) list(estimate = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))), log_likelihood = fit$loglik[2])
untie <- function(d) transform(d, time = time - seq_along(time) * 1e-5)
cases <- list(
  mgus2 = list(data = mgus, terms = "sex + age + mspike + hgb", times = c(24, 60, 120), treatment = "sex"),
  pbc = list(data = liver, terms = "sex + age + log(bili) + albumin", times = c(1000, 2000, 3000), treatment = "sex"))
for (name in names(cases)) {
  case <- cases[[name]]; d <- case$data
  f <- function(response) as.formula(paste(response, "~", case$terms))
  x <- model.matrix(f(""), d)[, -1]
  result <- list(times = case$times)
  for (ties in c("efron", "breslow")) for (k in 1:2)
    result[[ties]][[k]] <- table_of(coxph(f(sprintf("Surv(time, event == %d)", k)), d, ties = ties, control = tight))
  all <- coxph(f("Surv(time, event > 0)"), d, control = tight, x = TRUE)
  result$all <- table_of(all)
  result$zph <- lapply(c(km = "km", identity = "identity", log = "log"), function(g) unname(cox.zph(all, g)$table[, "chisq"]))
  for (k in 1:2) {
    fit <- crr(d$time, d$event, x, failcode = k, gtol = 1e-12, maxiter = 50)
    p <- predict(fit, x[c(1, 5, 20), ])
    result$crr[[k]] <- list(estimate = unname(fit$coef), se = sqrt(diag(fit$var)), risk = c(p[findInterval(case$times, p[, 1]), -1]))
  }
  # riskRegression's influence functions are off under ties (see docs/validation.md), so it also runs without.
  for (version in c("tied", "untied")) {
    e <- if (version == "tied") d else untie(d)
    new <- e[c(1, 5, 20), ]
    one <- predictCox(coxph(f("Surv(time, event > 0)"), e, control = tight, x = TRUE), newdata = new, times = case$times, se = TRUE)
    risks <- list(survival = list(estimate = c(t(one$survival)), se = c(t(one$survival.se))))
    csc <- CSC(f("Hist(time, event)"), e)
    for (k in 1:2) {
      p <- predict(csc, newdata = new, times = case$times, cause = k, se = TRUE)
      risks$risk[[k]] <- list(estimate = c(t(p$absRisk)), se = c(t(p$absRisk.se)))
      a <- suppressWarnings(ate(csc, treatment = case$treatment, data = e, times = case$times, cause = k, verbose = FALSE))
      risks$ate[[k]] <- list(estimate = c(a$meanRisk$estimate, a$diffRisk$estimate), se = c(a$meanRisk$se, a$diffRisk$se))
    }
    result[[version]] <- risks
  }
  thirds <- findInterval(d$age, c(55, 70))
  result$gray <- unname(cuminc(d$time, d$event, d$sex)$Tests[, "stat"])
  result$gray_strata <- unname(cuminc(d$time, d$event, thirds, strata = d$sex)$Tests[, "stat"])
  result$log_rank <- c(survdiff(Surv(time, event > 0) ~ sex, d)$chisq, survdiff(Surv(time, event == 1) ~ thirds + strata(sex), d)$chisq)
  out[[name]] <- result
}
out$cox_strata_entry <- table_of(coxph(Surv(entry, time, event > 0) ~ age + hgb + strata(sex, old), mgus, control = tight))
out$cox_weights <- table_of(coxph(Surv(entry, time, event > 0) ~ sex * age + hgb, mgus, weights = w, id = row, robust = TRUE, control = tight))
out$cox_robust <- table_of(coxph(Surv(time, event == 1) ~ age + mspike, mgus, robust = TRUE, control = tight))
fit <- crr(mgus$time, mgus$event, mgus[c("age", "hgb", "mspike")], cengroup = paste(mgus$sex, mgus$old), gtol = 1e-12, maxiter = 50)
out$crr_cengroup <- list(estimate = unname(fit$coef), se = sqrt(diag(fit$var)))
csc <- CSC(Hist(time, event) ~ age + hgb + strata(sex), untie(mgus))
p <- predict(csc, newdata = mgus[c(1, 5, 20), ], times = c(24, 60, 120), cause = 2, se = TRUE)
out$risk_strata <- list(estimate = c(t(p$absRisk)), se = c(t(p$absRisk.se)))
set.seed(1)
resampled <- replicate(2000, {
  fit <- coxph(Surv(time, event > 0) ~ sex + age + mspike + hgb, mgus[sample(nrow(mgus), replace = TRUE), ], model = TRUE)
  c(summary(survfit(fit, newdata = mgus[c(1, 5, 20), ], se.fit = FALSE), times = c(24, 60, 120))$surv)
})
out$bootstrap_se <- apply(resampled, 1, sd)
fit <- survreg(Surv(time, event > 0) ~ sex + age, mgus, control = survreg.control(rel.tolerance = 1e-13))
slopes <- cbind(0, -diag(2), coef(fit)[-1]) / fit$scale
out$weibull <- list(estimate = unname(-coef(fit)[-1] / fit$scale), se = unname(sqrt(diag(slopes %*% vcov(fit) %*% t(slopes)))), log_likelihood = fit$loglik[2])

# ---- Pooling ------------------------------------------------------------------------------------
imputed <- mice(nhanes, m = 5, seed = 1, printFlag = FALSE)
keep(complete(imputed, "long", include = TRUE), "nhanes_long")
fits <- with(imputed, lm(chl ~ age + bmi + hyp))
pooled <- pool(fits)$pooled
out$pool <- list(estimate = pooled$estimate, se = sqrt(pooled$t), df = pooled$df, fmi = pooled$fmi)
smaller <- with(imputed, lm(chl ~ age))
tests <- lapply(c(D1 = "D1", D2 = "D2"), function(method) mitml::testModels(fits$analyses, smaller$analyses, method = method)$test)
out$joint <- lapply(tests, function(t) list(statistic = t[1], df2 = t[3], p_value = t[4], riv = t[5]))
out$quickpred <- unname(quickpred(nhanes, mincor = 0.3, minpuc = 0.2))

# ---- Fisher's exact test ------------------------------------------------------------------------
tables <- list(rbind(c(58, 15, 8, 19, 23), c(52, 17, 13, 20, 38)), rbind(c(3, 1, 4), c(1, 5, 9), c(2, 6, 5)), rbind(c(68, 42, 37), c(50, 66, 37)))
out$fisher <- lapply(tables, function(t) list(table = t, p_value = fisher.test(t, workspace = 2e7)$p.value))

write_json(out, file.path(folder, "r.json"), digits = I(13), auto_unbox = TRUE, pretty = TRUE)
