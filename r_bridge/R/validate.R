#' Does a rule work in another trial?
#'
#' It judges a rule or a tree from other data on those of a fit, and prints a
#' verdict. Arms are matched by their labels. It warns if the outcome or the horizon
#' is another, and if these data made the rule. It is for one decision.
#'
#' @param fit A fit from [otr_value()], of the other trial.
#' @param rule From [learn_rule()], [rule_tree()] or [load_rule()].
#' @param level The confidence level.
#' @param count The groups of predicted benefit, from 2 to 10. A tree has its leaves.
#' @param x A validation.
#' @param kind The rule's `"gain"` over each arm for all, or the predicted and
#'   observed effect in its `"groups"`.
#' @param ... For `plot()`, passed to [title()].
#' @return A list with the rule's value here as `estimate`, `std_error` and
#'   `conf_int`, the tables `gain` and `groups`, `calibration_slope` and
#'   `calibration_conf_int`, which are `NA` for a tree, and whether it `works`: that
#'   is, beats every arm, or under a budget beats giving out the same arms at random.
#'   `plot()` draws the observed benefit against the predicted.
#' @examplesIf python_ready()
#' trial <- function() {
#'   transform(data.frame(x = rnorm(300), a = 0:1), y = a * x + rnorm(300))
#' }
#' rule <- learn_rule(otr_value(y ~ x, a ~ 1, trial(), repeats = 2))
#' found <- validate_rule(otr_value(y ~ x, a ~ 1, trial(), repeats = 2), rule)
#' found
#' plot(found)
#' @export
validate_rule <- function(fit, rule, level = 0.95, count = 4) {
  text <- saved_text(rule)
  found <- ask("validate", list(
    fit = python_fit(fit), text = text, level = level, count = count
  ))
  found$groups <- with_own_arms(found$groups, fit)
  if (!"(lottery)" %in% found$gain$arm) found$gain <- with_own_arms(found$gain, fit)
  structure(found, class = "otr_validation")
}

#' @export
print.otr_validation <- function(x, ...) {
  cat(x$text, "\n", sep = "")
  invisible(x)
}

#' @rdname validate_rule
#' @export
plot.otr_validation <- function(x, ...) {
  if (is.null(x[["chart"]])) refuse(x$undrawable)
  draw_chart(x$chart, ...)
}

#' @rdname validate_rule
#' @method tidy otr_validation
#' @export
tidy.otr_validation <- function(x, kind = c("gain", "groups"), ...) {
  require_stored_level(x$level, "Pass level to validate_rule().", ...)
  x[[match.arg(kind)]]
}

#' @rdname validate_rule
#' @method glance otr_validation
#' @export
glance.otr_validation <- function(x, ...) {
  require_stored_level(x$level, "Pass level to validate_rule().", ...)
  data.frame(
    estimate = x$estimate, std.error = x$std_error,
    conf.low = x$conf_int[1], conf.high = x$conf_int[2],
    calibration.slope = x$calibration_slope,
    calibration.conf.low = x$calibration_conf_int[1],
    calibration.conf.high = x$calibration_conf_int[2], works = x$works
  )
}
