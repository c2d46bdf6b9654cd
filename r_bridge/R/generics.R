# R's usual generics, for every kind of result.

# Refuse an argument that would otherwise be ignored, and name the one that was meant.
check_tidier_arguments <- function(...) {
  meant <- c(type = "kind", level = "conf.level")[...names()]
  if (any(!is.na(meant))) {
    meant <- meant[!is.na(meant)]
    refuse("There is no argument ", names(meant)[1], " here. Write ", meant[1], ".")
  }
  given <- list(...)
  given$conf.int <- NULL
  do.call(ignore_other_tidiers, given)
}

# For a result whose intervals were fixed at `stored` when it was made.
require_stored_level <- function(stored, remedy, ...) {
  given <- list(...)
  for (asked in given[names(given) %in% c("conf.level", "level")]) {
    if (!isTRUE(all.equal(asked, stored))) {
      refuse("The confidence level cannot be changed here. ", remedy)
    }
  }
  given[c("conf.level", "level")] <- NULL
  do.call(check_tidier_arguments, given)
}

# A rule or a tree, with its intervals at any level.
at_level <- function(rule, level) {
  if (!identical(level, 0.95)) {
    limits <- ask("limits", list(text = saved_text(rule), level = level))
    rule[names(limits)] <- limits
  }
  rule
}

# The headings that confint() gives to the limits, such as "2.5 %" and "97.5 %".
limit_headings <- function(level) paste(format(50 + c(-50, 50) * level, trim = TRUE), "%")

as_intervals <- function(limits, level, parm) {
  intervals <- do.call(rbind, limits)
  colnames(intervals) <- limit_headings(level)
  if (is.null(parm)) {
    return(intervals)
  }
  known <- if (is.numeric(parm)) seq_along(limits) else names(limits)
  if (!all(parm %in% known)) {
    refuse(
      "parm must be among ", toString(names(limits)), ". For a confidence level, ",
      "write level = ."
    )
  }
  intervals[parm, , drop = FALSE]
}

#' Standard methods for rules, trees, gains, validations and tables
#'
#' Every result has `print()`, `summary()` and `tidy()`, and every result with
#' estimates has `coef()`, `confint()` and `glance()` where they have a meaning.
#' A confidence level that a result cannot give is refused, and is never ignored.
#'
#' @param object,x A result of this package.
#' @param parm The rows wanted, by name or number. By default all.
#' @param level,conf.level The confidence level. For a validation, a gain or a
#'   table, it must be the level at which that was made.
#' @param ... Not used.
#' @return `summary()` gives the object, which prints in full. `confint()` gives a
#'   matrix, `coef()` a named vector, and `tidy()` and `glance()` data frames. For a
#'   rule or a tree, the figures are its cross-validated value and gain.
#' @examplesIf python_ready()
#' fit <- otr_value(len ~ dose, supp ~ 1, ToothGrowth, repeats = 5, seed = 1)
#' formula(fit)
#' tidy(arm_effects(fit))
#' confint(rule_tree(fit), level = 0.9)
#' @name otrinfer-methods
#' @importFrom stats formula
#' @export
formula.otr_fit <- function(x, ...) {
  no_more(...)
  text <- readable(x)$inputs[["formula_outcome"]]
  if (is.null(text)) {
    refuse("A fit of dtr_value() has a formula for each stage. See fit$inputs$stages.")
  }
  # Parsing runs no code, and neither does giving the result a class.
  structure(str2lang(text), class = "formula", .Environment = globalenv())
}

#' @rdname otrinfer-methods
#' @export
summary.otr_rule <- function(object, ...) {
  no_more(...)
  object
}

#' @export
summary.otr_tree <- summary.otr_rule

#' @export
summary.otr_validation <- summary.otr_rule

#' @export
summary.otr_gain <- summary.otr_rule

#' @rdname otrinfer-methods
#' @export
coef.otr_rule <- function(object, ...) c(value = object$estimate, gain = object$gain)

#' @export
coef.otr_tree <- coef.otr_rule

#' @export
coef.otr_gain <- function(object, ...) c(gain = object$estimate)

#' @export
coef.otr_validation <- function(object, ...) {
  c(value = object$estimate, calibration.slope = object$calibration_slope)
}

#' @rdname otrinfer-methods
#' @export
confint.otr_rule <- function(object, parm = NULL, level = 0.95, ...) {
  no_more(...)
  object <- at_level(object, level)
  as_intervals(list(value = object$conf_int, gain = object$gain_conf_int), level, parm)
}

#' @export
confint.otr_tree <- confint.otr_rule

#' @export
confint.otr_validation <- function(object, parm = NULL, level = object$level, ...) {
  no_more(...)
  require_stored_level(object$level, "Pass level to validate_rule().", level = level)
  limits <- list(value = object$conf_int, calibration.slope = object$calibration_conf_int)
  as_intervals(limits, level, parm)
}

#' @export
nobs.otr_rule <- function(object, ...) {
  as.integer(jsonlite::parse_json(saved_text(object))$rows)
}

#' @export
nobs.otr_tree <- function(object, ...) as.integer(sum(object$leaves$n))

#' @rdname otrinfer-methods
#' @method glance otr_tree
#' @export
glance.otr_tree <- function(x, conf.level = 0.95, ...) { # nolint: object_name_linter.
  check_tidier_arguments(...)
  figures_in_one_row(at_level(x, conf.level), leaves = nrow(x$leaves))
}

# The value and gain of a rule or a tree, followed by any columns in `...`.
figures_in_one_row <- function(x, ...) {
  as.data.frame(c(
    list(
      estimate = x$estimate, std.error = x$std_error,
      conf.low = x$conf_int[1], conf.high = x$conf_int[2], gain = x$gain,
      gain.conf.low = x$gain_conf_int[1], gain.conf.high = x$gain_conf_int[2], ...
    ),
    x[intersect(c("lottery", "spent"), names(x))]
  ))
}

#' @method tidy otr_gain
#' @export
tidy.otr_gain <- function(x, ...) {
  require_stored_level(x$level, "Pass level to tailoring_gain().", ...)
  data.frame(
    term = "gain", estimate = x$estimate, conf.low = x$conf_int[1],
    conf.high = x$conf_int[2], p.value = x$p_value
  )
}

#' @method glance otr_gain
#' @export
glance.otr_gain <- function(x, ...) cbind(tidy(x, ...)[-1], best.arm = x$best_arm)

# The confidence level in a table's printed heading, or NA if it shows none.
level_of_table <- function(table) {
  text <- attr(table, "printed")$text
  found <- regmatches(text, regexpr("[0-9.]+(?=% interval)", text, perl = TRUE))
  as.numeric(found[1]) / 100
}

#' @rdname otrinfer-methods
#' @method tidy otr_table
#' @export
tidy.otr_table <- function(x, ...) {
  remedy <- "Pass level to the function that made the table."
  require_stored_level(level_of_table(x), remedy, ...)
  as.data.frame(x)
}
