#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

# A misspelt argument, such as `conf.levl`, must not pass for the default.
no_more <- function(...) {
  if (...length() > 0) {
    refuse("Unknown argument: ", toString(...names()), ". See the help page.")
  }
}

# broom and mice pass every tidier the arguments of others, such as `effects`.
ignore_other_tidiers <- function(...) {
  if (isTRUE(list(...)[["exponentiate"]])) {
    refuse("The value is not on a log scale. Leave out exponentiate.")
  }
  given <- c(...names(), character(...length()))[seq_len(...length())]
  ours <- c("conf.int", "conf.level", "kind", "null", "level", "type")
  slips <- given[!nzchar(given) | rowSums(utils::adist(given, ours) <= 2) > 0]
  if (length(slips) > 0) {
    refuse("Unknown argument: ", toString(slips), ". See the help page.")
  }
}

refuse_level_as_parm <- function(parm) {
  if (is.numeric(parm) && any(parm != 1)) {
    refuse("The second argument is parm, and there is one. Write level = ", parm[1], ".")
  }
}

#' The estimate, its intervals and its test
#'
#' At the 95% level, all but `test_value()` work on a saved fit without Python.
#'
#' @param object,x,fit A fit from [otr_value()] or [dtr_value()].
#' @param level,conf.level The confidence level.
#' @param kind `"wald"`, or `"conservative"` for the interval to report, which
#'   also covers when the effect is weak. `tidy()` then gives the sharpened estimate.
#' @param parm,conf.int Ignored: there is one parameter, and it always has an
#'   interval.
#' @param null The value to test.
#' @param alternative `"two-sided"`, `"greater"` or `"less"`.
#' @param ... Not used. `tidy()` ignores the arguments of other tidiers, so that
#'   `mice::pool()` can combine the paper's estimates from several imputations.
#' @return `summary()` gives text that prints, `tidy()` and `glance()` give data
#'   frames of one row, and `test_value()` gives an `htest`. The others give
#'   what they give for [lm()]. In `tidy()`, `kind` says whose figures they are, and
#'   the columns named `reported` hold those that the summary prints.
#' @examplesIf python_ready()
#' fit <- otr_value(len ~ dose, supp ~ 1, ToothGrowth, seed = 1)
#' summary(fit, level = 0.9)
#' confint(fit, kind = "conservative")
#' tidy(fit)
#' test_value(fit, 18, alternative = "greater")
#' @export
summary.otr_fit <- function(object, level = 0.95, ...) {
  no_more(...)
  tested <- test_of_formula(readable(object))
  text <- if (is.null(tested$misfit)) object$text else tested$misfit$text
  if (!identical(level, 0.95)) {
    text <- ask("summary", list(
      record = object$json, level = level, misfit = tested$misfit
    ))
  }
  if (is.null(tested)) text <- paste0(text, "\n\n", not_tested)
  structure(text, class = "summary.otr_fit")
}

not_tested <- paste(
  "The formula has not been tested for lack of fit, because an earlier release saved",
  "this fit before it was printed. update(fit) runs the test.",
  sep = "\n"
)

# A fit is tested when it is made. One from an earlier release may not have been,
# and it is not run again just to be printed.
test_of_formula <- function(fit) {
  handle <- fit$handle
  if (is.null(handle$tested) && !is.null(handle$fit) && !is_lost(handle$fit)) {
    handle$tested <- list(misfit = ask("misfit", list(fit = handle$fit)))
  }
  handle$tested
}

#' @export
print.summary.otr_fit <- function(x, ...) {
  cat(x, "\n", sep = "")
  invisible(x)
}

#' @export
print.otr_fit <- function(x, level = 0.95, ...) {
  print(summary(x, level = level))
  invisible(x)
}

#' @rdname summary.otr_fit
#' @importFrom stats coef
#' @export
coef.otr_fit <- function(object, ...) c(value = readable(object)$estimate)

#' @rdname summary.otr_fit
#' @importFrom stats vcov
#' @export
vcov.otr_fit <- function(object, ...) {
  matrix(readable(object)$std_error^2, dimnames = list("value", "value"))
}

#' @rdname summary.otr_fit
#' @importFrom stats nobs
#' @export
nobs.otr_fit <- function(object, ...) as.integer(readable(object)$n)

#' @rdname summary.otr_fit
#' @importFrom stats confint
#' @export
confint.otr_fit <- function(object, parm, level = 0.95, kind = "wald", ...) {
  if (!missing(parm)) refuse_level_as_parm(parm)
  row <- tidy(object, conf.level = level, kind = kind, ...)
  ends <- if (kind == "wald") limit_headings(level) else c("lower", "upper")
  labels <- list("value", ends)
  if (kind == "wald" && !is.null(object$record$conf_int_conservative)) {
    names(labels) <- c("", "Wald interval; the one to report is kind = \"conservative\"")
  }
  matrix(c(row$conf.low, row$conf.high), 1, dimnames = labels)
}

#' @rdname summary.otr_fit
#' @method tidy otr_fit
#' @export
tidy.otr_fit <- function(x,
                         conf.int = TRUE, # nolint: object_name_linter.
                         conf.level = 0.95, # nolint: object_name_linter.
                         kind = "wald", null = 0, ...) {
  ignore_other_tidiers(...)
  stored <- readable(x)$tidy
  usual <- identical(conf.level, 0.95) && identical(null, 0)
  if (usual && isTRUE(kind %in% names(stored))) {
    return(stored[[kind]])
  }
  ask("tidy", list(
    record = x$json, level = conf.level, kind = kind, null = null
  ))
}

#' @rdname summary.otr_fit
#' @method glance otr_fit
#' @export
glance.otr_fit <- function(x, ...) {
  ignore_other_tidiers(...)
  record <- readable(x)$record
  data.frame(
    method = record$method_title, stages = length(record$stages),
    repeats = x$repeats, seed = x$seed,
    split.error = x$diagnostics$split_error[1],
    n.dropped = record$n_dropped, nobs = nobs(x)
  )
}

#' @rdname summary.otr_fit
#' @export
test_value <- function(fit, null, alternative = "two-sided") {
  if (identical(alternative, "two.sided")) alternative <- "two-sided"
  test <- ask("test", list(
    record = readable(fit)$json, null = null, alternative = alternative
  ))
  name <- if (is.null(fit$record[["imputations"]])) "z" else "t"
  structure(list(
    statistic = stats::setNames(test$statistic, name), p.value = test$p_value,
    estimate = coef(fit), null.value = c(value = null),
    alternative = chartr("-", ".", alternative), data.name = fit$record$outcome,
    method = "Wald test of the mean outcome under the optimal regime"
  ), class = "htest")
}
