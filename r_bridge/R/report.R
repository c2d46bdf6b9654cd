# A table prints just what a reader needs, for as long as it is unchanged.
with_print <- function(table, text, chart = NULL) {
  if (length(text) == 0) {
    return(table)
  }
  structure(table,
    printed = list(text = text, of = c(table), chart = chart),
    class = c("otr_table", "data.frame")
  )
}

#' @export
print.otr_table <- function(x, ...) {
  printed <- attr(x, "printed")
  if (...length() > 0 || !identical(printed$of, c(x))) {
    return(NextMethod())
  }
  cat(printed$text, "\n", sep = "")
  invisible(x)
}

#' @export
plot.otr_table <- function(x, ...) {
  printed <- attr(x, "printed")
  if (is.null(printed$chart) || !identical(printed$of, c(x))) {
    return(NextMethod())
  }
  draw_chart(printed$chart, ...)
}

#' @export
`[.otr_table` <- function(x, ...) {
  part <- NextMethod()
  if (is.data.frame(part)) as.data.frame(part) else part
}

#' @export
as.data.frame.otr_table <- function(x, ...) {
  structure(x, printed = NULL, class = "data.frame")
}

#' What to report: each arm, the optimal rule, and the gain from tailoring
#'
#' `report_table()` has the main figures, which [format()][write_report] lays out for
#' a paper. Its optimal rule has the sharpened
#' estimate and the conservative interval. `tailoring_gain()` is how much better
#' that rule does than the best single arm, or the best fixed sequence of arms.
#' `arm_effects()` sets each other arm against the reference, adjusted for the
#' covariates. These estimators are this project's own, and rest on simulation.
#'
#' @param fit A fit from [otr_value()] or [dtr_value()].
#' @param level The confidence level.
#' @param reference By default that of the fit. With several stages, a list with
#'   an arm for each.
#' @param scale `"difference"`, `"ratio"` or `"odds ratio"` of the arms' means. An
#'   odds ratio is marginal, and a ratio's `std.error` is that of its logarithm.
#' @return `report_table()` and `arm_effects()` give data frames.
#'   `tailoring_gain()` gives a list with `estimate`, `conf_int`, the one-sided
#'   `p_value` and `best_arm`. `arm_scores()` gives a matrix with a row for each row
#'   of the data and a column for each arm, which is `NA` for a closed arm or a
#'   dropped row.
#' @examplesIf python_ready()
#' fit <- otr_value(len ~ supp, dose ~ 1, ToothGrowth, seed = 1)
#' report_table(fit)
#' tailoring_gain(fit)
#' arm_effects(fit, scale = "ratio")
#' head(arm_scores(fit))
#' @export
report_table <- function(fit, level = 0.95) {
  stored <- readable(fit)[["report"]]
  if (!is.null(stored) && identical(level, 0.95)) {
    return(with_paper(stored, fit[["paper"]]))
  }
  asked <- list(fit = python_fit(fit), level = level)
  with_paper(ask("report", asked), ask("paper", asked))
}

#' @rdname report_table
#' @export
tailoring_gain <- function(fit, level = 0.95) {
  gain <- ask("gain", list(fit = python_fit(fit), level = level))
  stages <- fit$record$stages
  if (length(stages) == 1) {
    gain$best_arm <- like_column(gain$best_arm, fit, stages[[1]]$treatment)
  }
  structure(gain, class = "otr_gain")
}

#' @export
print.otr_gain <- function(x, ...) {
  cat(x$text, "\n", sep = "")
  invisible(x)
}

#' @export
confint.otr_gain <- function(object, parm, level = object$level, ...) {
  no_more(...)
  if (!missing(parm)) refuse_level_as_parm(parm)
  if (!identical(level, object$level)) {
    refuse("This gain has another level. Pass level to tailoring_gain().")
  }
  matrix(object$conf_int, 1, dimnames = list("gain", c("lower", "upper")))
}

#' @rdname report_table
#' @export
arm_effects <- function(fit, reference = NULL, scale = "difference", level = 0.95) {
  table <- ask("effects", list(
    fit = python_fit(fit), reference = reference, scale = scale, level = level
  ))
  names(table)[1] <- "term"
  with_print(table, attr(table, "printed")$text)
}

#' @rdname report_table
#' @export
arm_scores <- function(fit) as.matrix(ask("arm_scores", list(fit = python_fit(fit))))
