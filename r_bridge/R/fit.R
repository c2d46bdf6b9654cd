fit_format <- 5L

#' The mean outcome under the optimal treatment regime
#'
#' `otr_value()` estimates the mean outcome if everybody got the treatment that
#' is best for them. `dtr_value()` does so for a sequence of decisions.
#'
#' Formulas take R's usual operators, mgcv's `s()` and `te()`, and common
#' functions such as `log()`, `factor()`, `poly()` and `ns()`. Their variables
#' must be columns of `data`. A refusal is an error of class `otrinfer_error`,
#' and a warning has the class `otrinfer_warning`.
#'
#' @param formula_outcome The outcome and its model, such as `y ~ s(age)`. It is
#'   fitted in each arm, or as one model if it names the treatment. With the term
#'   `offset(log(t))` the outcome is a count over the time `t`, and values are rates.
#' @param formula_treat The treatment and its propensity model: `arm ~ 1` for a
#'   simple randomised trial.
#' @param data A data frame or tibble, with one row for each person. A `mids`, or a
#'   list of completed frames, holds imputations, which are pooled by Rubin's rules.
#'   Impute within each arm, and from the outcome too.
#' @param treated Of two arms, the one that is not the reference. A single cost,
#'   price or propensity, a budget's share and a rule that is `TRUE` all mean it.
#' @param reference The arm that contrasts and effects are taken against. By
#'   default the first level of a factor, or else the first in sorted order
#'   (capitals first).
#' @param maximize `FALSE` where a lower outcome is better, which is the default
#'   just for a risk or time lost.
#' @param propensity Known chances: a list or vector named by arm, each a number
#'   or a column as `"p"` or `~ p`, where 0 closes that arm to that row. With two
#'   arms, the chance of the treated one will do.
#' @param cost In the outcome's units: a list or vector named by arm, each a number
#'   or a column, or of two arms the cost of the treated one. Every result is then
#'   net of cost, which is added where lower is better.
#' @param clip Propensities fitted on covariates are kept above `clip` with two
#'   arms, and above `2 * clip / K` with `K`. A constant one is never clipped.
#' @param formula_rule The variables that the rule may use, such as `~ s(age)`.
#' @param method [smoothing()], or another of the methods on its page.
#' @param learner,learner_treat [gam_learner()], or a scikit-learn or pygam
#'   estimator made with [reticulate::import()].
#' @param repeats The number of splits. For `smoothing()` it is 100 up to 5,000
#'   rows, and fewer beyond.
#' @param folds Your own quarters, labelled 0 to 3: a vector, or a matrix with
#'   one row for each split.
#' @param seed By default it is drawn from R's generator, so that [set.seed()]
#'   makes the call reproducible.
#' @param missing `"raise"` refuses rows with missing values, and `"drop"`
#'   leaves them out. `"indicator"` keeps rows that lack a covariate, and lets
#'   the models and the rule see the gap.
#' @param horizon For an outcome `Surv(time, event)`, or a column of class
#'   `Surv`, the time up to which it counts.
#' @param measure `"rmst"` for the mean time without the event up to the horizon,
#'   which is the default; `"survival"` for the chance of no event by then; `"risk"`
#'   for the chance of one; or `"time lost"` for the mean time from it to the horizon.
#' @param cause For `Surv(time, status)`, the status of the event of interest. Other
#'   events compete with it. The measure is then `"risk"`, or else `"time lost"`.
#' @param censored For `Surv(time, status)`, the status or statuses that mean
#'   censored, or `character()` if nobody was. With `cause`, the default is 0 or a
#'   factor's first level. Without `cause`, every other status is an event.
#' @param formula_censoring Baseline terms on which censoring depends, for a Cox
#'   model in each arm. By default it depends on the arm alone.
#' @param formula_missing Terms that explain why outcomes are missing, which may
#'   be measured after treatment. Rows without an outcome then stay in.
#' @param weights,cluster The columns of sampling weights and of clusters, as
#'   `w`, `"w"` or `~ w`.
#' @param strata The columns on which the first randomisation was stratified or
#'   minimised, such as `~ site + sex`. They may have no gaps.
#' @param n_jobs The number of workers. The numbers do not depend on it.
#' @param progress Whether to show a bar. By default, on long work at a
#'   terminal.
#' @param ... Refused, with what to write instead. `update()` takes arguments to
#'   change.
#' @return An `otr_fit`: see [summary.otr_fit()], [predict.otr_fit()],
#'   [report_table()], [plot.otr_fit()] and [compare_rules()]. Its elements
#'   include `arms`, `sharpened_estimate`, the paper's `estimate`,
#'   `std_error`, `n`, `seed`, `repeats`, `diagnostics` and `scores`, which has
#'   one for each row of `data`. It keeps a copy of `data`, and can be stored
#'   with [saveRDS()].
#' @references Xu, S. and Guo, X. Optimal inference of the mean outcome under
#'   optimal treatment regime. arXiv:2509.09773.
#' @examplesIf python_ready()
#' set.seed(1)
#' trial <- data.frame(x = runif(400, -1, 1), a = rbinom(400, 1, 0.5))
#' trial$y <- trial$a * trial$x + rnorm(400, sd = 0.5)
#' otr_value(y ~ s(x), a ~ 1, trial)
#'
#' trial$a2 <- rbinom(400, 1, 0.5)
#' trial$final <- trial$y + trial$a2 * trial$y + rnorm(400, sd = 0.5)
#' stages <- list(stage(~ s(x), a ~ 1), stage(~ s(y), a2 ~ 1))
#' dtr_value("final", stages, trial)
#' @export
otr_value <- function(formula_outcome, formula_treat, data, treated = NULL,
                      maximize = NULL, propensity = NULL, clip = 0.05,
                      formula_rule = NULL, method = smoothing(),
                      learner = gam_learner(), learner_treat = gam_learner(),
                      repeats = NULL, folds = NULL, seed = NULL,
                      missing = "raise", weights = NULL, cluster = NULL,
                      n_jobs = 1, progress = NULL, ..., reference = NULL,
                      horizon = NULL, measure = NULL, formula_censoring = NULL,
                      formula_missing = NULL, cost = NULL, strata = NULL, cause = NULL,
                      censored = NULL) {
  refuse_extras(...)
  new_fit("otr_value", environment(), names(formals(otr_value)))
}

#' @rdname otr_value
#' @param outcome The final outcome, as `"y"` or `~ y`.
#' @param stages A list of [stage()], in the order of the decisions.
#' @export
dtr_value <- function(outcome, stages, data, maximize = NULL, clip = 0.05,
                      method = smoothing(), learner = gam_learner(),
                      learner_treat = gam_learner(), repeats = NULL,
                      folds = NULL, seed = NULL, missing = "raise",
                      weights = NULL, cluster = NULL, n_jobs = 1,
                      progress = NULL, ..., horizon = NULL, measure = NULL,
                      formula_censoring = NULL, formula_missing = NULL,
                      strata = NULL, cause = NULL, censored = NULL) {
  refuse_extras(...)
  new_fit("dtr_value", environment(), names(formals(dtr_value)))
}

as_frame <- function(x, name) {
  if (!is.data.frame(x)) {
    refuse(name, " is a ", class(x)[1], ". Pass a data frame or a tibble.")
  }
  x
}

# One person may come as a list of single values.
as_new_rows <- function(newdata) {
  is_list <- is.list(newdata) && !is.object(newdata) && !is.null(names(newdata))
  if (is_list && length(unique(lengths(newdata))) == 1) newdata <- list2DF(newdata)
  if (!is.null(newdata)) as_frame(newdata, "newdata")
}

# The completed frames, or NULL for what is not a mids or a list of frames.
as_imputations <- function(data) {
  if (inherits(data, "mids")) {
    if (!requireNamespace("mice", quietly = TRUE)) refuse("Install mice, for a mids.")
    data <- mice::complete(data, "all")
  }
  is_list <- is.list(data) && !is.data.frame(data) && length(data) > 0
  if (is_list && all(vapply(data, is.data.frame, NA))) unname(unclass(data))
}

# Of imputations, `inputs$data` is the first.
for_python <- function(inputs) {
  frames <- inputs[["imputations"]]
  inputs$imputations <- NULL
  spelt <- spell_out_surv(inputs)
  if (!is.null(frames)) {
    each <- lapply(frames, function(frame) {
      spell_out_surv(replace(inputs, "data", list(frame)))
    })
    outcomes <- lapply(each, function(one) c(one[["outcome"]], one$formula_outcome))
    if (length(unique(outcomes)) > 1) {
      refuse(
        "The column of class Surv is not made of the same columns in every imputation. ",
        "Write Surv(time, event) in the formula."
      )
    }
    spelt$data <- lapply(each, `[[`, "data")
  }
  spelt
}

# data.table sorts and edits columns in place, in plain data frames too. So a fit
# shares no memory with the data that it was given, or with those that it returns.
own_copy <- function(x) {
  if (inherits(x, "data.table") && requireNamespace("data.table", quietly = TRUE)) {
    return(data.table::copy(x))
  }
  unserialize(serialize(x, NULL, xdr = FALSE))
}

require_formulas <- function(action, frame) {
  is_missing <- function(name) eval(call("missing", as.name(name)), frame)
  if (action == "dtr_value") {
    if (is_missing("outcome") || is_missing("stages")) {
      refuse("Give the outcome and the stages, as in dtr_value(y, list(...), data).")
    }
    if (is.list(frame$stages) && any(vapply(frame$stages, inherits, NA, "formula"))) {
      refuse(
        "stages holds a formula where a stage() is needed. If ggplot2 was attached ",
        "after otrinfer, its stage() hides this one: write otrinfer::stage()."
      )
    }
  } else if (is_missing("formula_outcome") || is_missing("formula_treat")) {
    refuse(
      "Give two formulas, one for the outcome and one for the treatment. For a ",
      "randomised trial, write otr_value(y ~ age, arm ~ 1, data)."
    )
  }
}

new_fit <- function(action, frame, names) {
  if (eval(quote(missing(data)), frame)) {
    given <- action == "otr_value" && !eval(quote(missing(formula_treat)), frame)
    refuse(
      "Pass a data frame as data = , with a column for each variable.",
      if (given && is.data.frame(frame$formula_treat)) {
        " The second argument is the treatment's formula, such as arm ~ 1."
      }
    )
  }
  require_formulas(action, frame)
  imputations <- own_copy(as_imputations(frame$data))
  data <- if (is.null(imputations)) {
    own_copy(as_frame(frame$data, "data"))
  } else {
    imputations[[1]]
  }
  columns <- c("outcome", "weights", "cluster", "strata")
  inputs <- lapply(stats::setNames(nm = setdiff(names, "...")), function(name) {
    if (name %in% c("propensity", "cost")) {
      by_arm_argument(name, frame, data)
    } else if (name %in% columns) {
      column_argument(name, frame, data)
    } else if (startsWith(name, "formula_")) {
      formula_text(get(name, frame))
    } else {
      get(name, frame)
    }
  })
  inputs$data <- data
  inputs["folds"] <- list(own_copy(inputs$folds))
  inputs$imputations <- imputations
  if (action == "dtr_value" && !inherits(inputs$stages, "otrinfer_spec")) {
    inputs$stages <- unname(inputs$stages)
  }
  if (is.null(inputs$seed)) inputs$seed <- sample.int(.Machine$integer.max, 1)

  handle <- new.env(parent = emptyenv())
  handle$fit <- ask(action, for_python(inputs))
  described <- ask("describe", list(fit = handle$fit))
  handle$tested <- list(misfit = described[["misfit"]])
  described[["misfit"]] <- NULL
  figures <- described$record[c(
    "estimate", "std_error", "n", "seed", "repeats", "sharpened_estimate",
    "sharpened_std_error"
  )]
  own <- list(format = fit_format, action = action, inputs = inputs)
  fit <- structure(c(figures, described, own, handle = handle), class = "otr_fit")
  first <- described$record$stages[[1]]
  fit$arms <- like_column(first$arms, fit, first$treatment)
  fit
}

#' @rdname otr_value
#' @param object A fit, which is made again from its own data and seed.
#' @param formula. Changes to `formula_outcome`, such as `. ~ . + z`.
#' @importFrom stats update
#' @export
update.otr_fit <- function(object, formula., ...) { # nolint: object_name_linter.
  inputs <- readable(object)$inputs
  if (!missing(formula.)) {
    old <- tryCatch(str2lang(inputs$formula_outcome), error = function(e) NULL)
    usable <- is.call(old) && identical(old[[1]], quote(`~`))
    if (!usable || "." %in% all.vars(old)) {
      refuse("This formula cannot be updated. Call ", object$action, "() again.")
    }
    inputs$formula_outcome <- update(stats::as.formula(old), formula.)
  }
  if (!is.null(inputs[["imputations"]])) inputs$data <- inputs$imputations
  inputs$imputations <- NULL
  if (sum(nzchar(...names())) < ...length()) refuse("Name each argument to change.")
  kept <- inputs[setdiff(names(inputs), ...names())]
  eval(as.call(c(as.name(object$action), kept, quote(...))))
}

readable <- function(fit) {
  if (!inherits(fit, "otr_fit")) {
    refuse("This is a ", class(fit)[1], ". Pass what otr_value() returned.")
  }
  if (fit$format > fit_format) {
    refuse("This fit was saved by a later release of otrinfer. Upgrade it.")
  }
  fit
}

is_lost <- function(x) {
  inherits(x, "python.builtin.object") && reticulate::py_is_null_xptr(x)
}

# The Python object does not survive saveRDS(), so it is fitted again.
python_fit <- function(fit) {
  handle <- readable(fit)$handle
  host()
  if (is.null(handle$fit) || is_lost(handle$fit)) {
    if (any(vapply(fit$inputs, is_lost, NA))) {
      refuse("A learner from Python is not saved with a fit. Run the fit again.")
    }
    again <- suppressWarnings(
      ask(fit$action, for_python(fit$inputs)), "otrinfer_warning"
    )
    moved <- abs(again$estimate - fit$estimate) / fit$std_error
    if (isTRUE(moved > 1e-6)) {
      caution(
        "The saved fit was run again, and its estimate moved from ",
        fit$estimate, " to ", again$estimate, ". What follows comes from ",
        "the new run. Make a new fit, so that all its figures agree."
      )
    }
    handle$fit <- again
  }
  handle$fit
}
