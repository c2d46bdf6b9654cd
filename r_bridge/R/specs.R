spec <- function(maker, ...) {
  structure(list(maker = maker, ...), class = "otrinfer_spec")
}

#' Methods of inference
#'
#' Values for the `method` argument of [otr_value()] and [dtr_value()].
#' `smoothing()` is Xu and Guo's adaptive smoothing, and the only one with a
#' conservative interval. The others are there for comparison: subagging (Shi,
#' Lu and Song 2020), the online one-step estimator (Luedtke and van der Laan
#' 2016), one sample split, and the plug-in, which has no guarantee at ties.
#'
#' @param c0 The constant of the bandwidth rule, from 0.01 to 0.05 as a rule.
#' @param tie Each arm's weight where the treatments tie: `"propensity"`,
#'   `"variance"`, or a number from 0 to 1 for the second of two arms.
#' @param scale The outcome's unit in the bandwidth rule. By default twice the
#'   residual standard deviation.
#' @param bandwidth A fixed bandwidth, in the outcome's units.
#' @param formula_variance The model of the variance for `tie = "variance"`.
#' @param k0 Each subsample has `floor(k0 * n / log(n))` rows.
#' @param burn_in The number of rows that are only trained on. By default a
#'   tenth of them, and at least 50.
#' @param blocks The number of times that the models are fitted.
#' @return A description of the method. Its values are checked by the fit.
#' @examples
#' smoothing(c0 = 0.01, tie = "variance")
#' @export
smoothing <- function(c0 = 0.05, tie = "propensity", scale = NULL,
                      bandwidth = NULL, formula_variance = NULL) {
  spec("smoothing",
    c0 = c0, tie = tie, scale = scale, bandwidth = bandwidth,
    formula_variance = formula_text(formula_variance)
  )
}

#' @rdname smoothing
#' @export
subagging <- function(k0 = 4) spec("subagging", k0 = k0)

#' @rdname smoothing
#' @export
online <- function(burn_in = NULL, blocks = 20) {
  spec("online", burn_in = burn_in, blocks = blocks)
}

#' @rdname smoothing
#' @export
sample_split <- function() spec("sample_split")

#' @rdname smoothing
#' @export
plug_in <- function() spec("plug_in")

#' The default learner
#'
#' Generalised additive models, with smoothness chosen by REML in each fit.
#' Without a smooth they are [lm()] and the binomial [glm()].
#'
#' @param solver `"batched"`, or `"pygam"`, which gives the same numbers far
#'   more slowly.
#' @return A value for the `learner` or `learner_treat` of [otr_value()].
#' @examples
#' gam_learner(solver = "pygam")
#' @export
gam_learner <- function(solver = "batched") spec("gam_learner", solver = solver)

#' One decision of a dynamic treatment regime
#'
#' @param formula_outcome The right-hand side of this stage's outcome model,
#'   such as `~ a1 + s(x2)`. It may use whatever was known at the decision.
#' @param formula_treat This stage's treatment and its propensity model.
#' @param formula_variance The model of the variance for
#'   `smoothing(tie = "variance")`.
#' @param eligible The rows that face this decision, such as
#'   `~ rerandomized == 1`. The others stay in the analysis, and may lack this
#'   stage's treatment and covariates.
#' @param choices_by A column, such as `~ response`, within whose groups the
#'   arms on offer are those that occur. `~ a1 + response` gives each combination.
#' @param ... Only for `start`, `after_stat` and `after_scale`, with which the call
#'   acts as ggplot2's function of the same name.
#' @inheritParams otr_value
#' @return A stage for [dtr_value()].
#' @examples
#' stage(~ a1 + s(x2), a2 ~ 1, eligible = ~ responded == 0)
#' @export
stage <- function(formula_outcome, formula_treat, treated = NULL,
                  propensity = NULL, formula_rule = NULL,
                  formula_variance = NULL, eligible = NULL, reference = NULL,
                  choices_by = NULL, cost = NULL, ...) {
  # This function masks ggplot2::stage(). Given that function's arguments, it returns
  # the starting value, as ggplot2's does, so that the user's plots keep working.
  if (any(...names() %in% c("start", "after_stat", "after_scale"))) {
    at <- match("start", ...names())
    return(if (!is.na(at)) ...elt(at) else if (!missing(formula_outcome)) formula_outcome)
  }
  no_more(...)
  eligible <- written_argument("eligible", environment())
  spec("stage",
    formula_outcome = formula_text(formula_outcome),
    formula_treat = formula_text(formula_treat),
    treated = treated,
    reference = reference,
    propensity = by_arm_argument("propensity", environment()),
    cost = by_arm_argument("cost", environment()),
    choices_by = column_argument("choices_by", environment()),
    formula_rule = formula_text(formula_rule),
    formula_variance = formula_text(formula_variance),
    eligible = if (inherits(eligible, "formula") && length(eligible) == 2) {
      language_text(eligible[[2]])
    } else {
      expression_text(eligible)
    }
  )
}

#' @export
print.otrinfer_spec <- function(x, ...) {
  given <- Filter(Negate(is.null), unclass(x)[-1])
  shown <- sprintf("%s = %s", names(given), vapply(given, deparse1, ""))
  cat(x$maker, "(", paste(shown, collapse = ", "), ")\n", sep = "")
  invisible(x)
}
