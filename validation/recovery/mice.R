# Imputes one masked registry with mice: Rscript mice.R FILE SEED M ITERATIONS COVARIATE...
# The model is the usual advice: vital status, the cause and the Nelson-Aalen hazard predict everything.
suppressMessages(library(mice))
arguments <- commandArgs(TRUE)
d <- read.csv(arguments[1], na.strings = "", stringsAsFactors = TRUE)
covariates <- arguments[-(1:4)]
with_causes <- "cause" %in% names(d)
d$hazard <- nelsonaalen(d, years, dead)
if (with_causes) d$cancer <- ifelse(d$dead == 1, as.numeric(d$cause == "cancer"), 0)

predictors <- make.predictorMatrix(d) * 0
predictors["stage", c(covariates, "dead", "hazard")] <- 1
method <- make.method(d)
where <- is.na(d)
if (with_causes) {
  predictors["stage", "cancer"] <- 1
  predictors["cause", c(covariates, "hazard")] <- 1
  method["cancer"] <- "~I(as.numeric(cause %in% 'cancer'))"
  where[, "cause"] <- where[, "cause"] & d$dead == 1
}
diag(predictors) <- 0
settings <- as.integer(arguments[2:4])
imputed <- mice(d, settings[2], method, predictors, where = where, maxit = settings[3], seed = settings[1], printFlag = FALSE)
long <- complete(imputed, "long", include = TRUE)
write.csv(long[intersect(c(".imp", ".id", "stage", "cause"), names(long))], arguments[1], row.names = FALSE, na = "")
