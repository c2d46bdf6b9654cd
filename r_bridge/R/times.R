#' More of a time to an event
#'
#' `over_time()` gives the rows of [report_table()] at each horizon, which `plot()`
#' draws. Each is the whole analysis again with the same seed, so the rule is chosen
#' anew at each. `competing_risk()` is for a fit with `cause`. It gives the risk of any
#' other cause under each arm and under the fitted rule, as the summary prints it.
#'
#' @param fit A fit whose outcome is a `Surv()`.
#' @param horizons Up to 100 times. By default about five, up to the fit's own.
#' @param level The confidence level.
#' @return A data frame.
#' @examplesIf python_ready() && requireNamespace("survival", quietly = TRUE)
#' fit <- otr_value(Surv(time, status) ~ age + log(bili), trt ~ 1,
#'   survival::pbc[1:312, ],
#'   cause = 2, horizon = 2000, repeats = 5, seed = 1
#' )
#' plot(over_time(fit, c(1500, 2000)))
#' competing_risk(fit)
#' @export
over_time <- function(fit, horizons = NULL, level = 0.95) {
  found <- ask("over_time", list(
    fit = python_fit(fit), horizons = horizons, level = level
  ))
  with_print(found$table, attr(found$table, "printed")$text, found$chart)
}

#' @rdname over_time
#' @export
competing_risk <- function(fit, level = 0.95) {
  ask("competing_risk", list(fit = python_fit(fit), level = level))
}
