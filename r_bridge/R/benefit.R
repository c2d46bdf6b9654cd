rule_format <- 3L

#' Who benefits
#'
#' `learn_rule()` finds how the benefit varies, without being told its shape. It
#' tests whether the benefit varies at all, and values the rule on rows that had no
#' say in it. It is for one decision, and rests on simulation.
#'
#' @param fit A fit from [otr_value()].
#' @param formula What the rule may use, such as `~ age + factor(site)`. By default
#'   the variables of the fitted rule. The limit is 150 columns, with one for each
#'   level of a factor but the first.
#' @param budget,prices As in [under_budget()], for a rule within one budget. Its
#'   gain is then over the best lottery.
#' @param object,x A rule.
#' @param newdata A data frame, or one person as a list. By default the data of
#'   the fit.
#' @param type `"treatment"` for the arm, `"contrast"` for each other arm's
#'   predicted mean less the reference's, or `"explain"` for one person's contrast
#'   split among the covariates.
#' @param kind For `tidy()`: the model's `"terms"`, each covariate's `"importance"`,
#'   or the held-out effect in `"groups"` of predicted benefit. For `plot()`:
#'   `"groups"`, `"importance"`, or the `"benefit"` along one covariate.
#' @param conf.level The confidence level of the intervals in `glance()`.
#' @param count The number of groups, from 2 to 10.
#' @param along The covariate of the `"benefit"` plot. By default the most important.
#' @param ... For `plot()`, passed to [title()].
#' @return A list with the honest `estimate`, `std_error`, `conf_int`, `gain`,
#'   `gain_conf_int` and `gain_p_value`, with `variation_p_value`, `importance` and
#'   `terms`, and under a budget `lottery` and `spent`. `glance()` gives the figures
#'   as one row. A rule holds no column of the data: of each row it keeps its arm
#'   and its predicted contrast. To share it without those, use [save_rule()].
#' @examplesIf python_ready()
#' fit <- otr_value(len ~ dose, supp ~ 1, ToothGrowth, seed = 1)
#' rule <- learn_rule(fit)
#' rule
#' predict(rule, data.frame(dose = c(0.5, 2)), type = "contrast")
#' tidy(rule, "groups", count = 2)
#' plot(rule, "benefit")
#' @export
learn_rule <- function(fit, formula = NULL, budget = NULL, prices = NULL) {
  prices <- by_arm_argument("prices", environment(), readable(fit)$inputs$data)
  rule <- ask("rule", list(
    fit = python_fit(fit), formula = formula_text(formula), budget = budget,
    prices = prices
  ))
  rule$fitted <- as.raw(rule$fitted)
  rule$importance <- stats::setNames(
    rule$importance$importance, rule$importance$covariate
  )
  rule$groups <- lapply(rule$groups, with_own_arms, fit)
  structure(c(rule, list(format = rule_format, arms = arms_of(fit))), class = "otr_rule")
}

# A printed table, whose arms have the type that they have in the data.
with_own_arms <- function(table, fit, chart = NULL) {
  text <- attr(table, "printed")$text
  table$arm <- like_column(table$arm, fit, fit$record$stages[[1]]$treatment)
  with_print(table, text, chart)
}

require_rows <- function(rule, newdata) {
  if (is.null(newdata) && length(rule[["fitted"]]) == 0) {
    refuse(
      "A rule that was loaded, or learnt from imputations, keeps no rows. Pass them ",
      "as newdata."
    )
  }
}

readable_rule <- function(rule) {
  if (rule$format > rule_format) {
    refuse("This rule was saved by a later release of otrinfer. Upgrade it.")
  }
  rule
}

#' @export
print.otr_rule <- function(x, ...) {
  cat(x$text, "\n", sep = "")
  invisible(x)
}

#' @rdname learn_rule
#' @export
predict.otr_rule <- function(object, newdata = NULL,
                             type = c("treatment", "contrast", "explain"), ...) {
  no_more(...)
  type <- match.arg(type)
  rule <- readable_rule(object)
  require_rows(rule, newdata)
  values <- if (is_loaded(rule) && type != "explain") {
    apply_saved(rule$document, newdata, type)
  } else if (!is.null(newdata)) {
    ask("predict_rule", list(
      rule = with_views(rule)$rule, newdata = as_new_rows(newdata), type = type
    ))
  } else {
    switch(type,
      treatment = as.integer(rule$fitted),
      contrast = rule$contrasts,
      refuse("An explanation is of one person. Pass one row as newdata.")
    )
  }
  if (type == "treatment") rule$arms[replace(values, values == 0, NA)] else values
}

for_count <- function(by_count, count) {
  found <- if (length(count) == 1) by_count[[as.character(count)]]
  if (is.null(found)) {
    refuse(
      "count must be from 2 to 10, and leave each group enough rows. These data ",
      "allow ", if (length(by_count) > 0) toString(names(by_count)) else "none", "."
    )
  }
  found
}

#' @rdname learn_rule
#' @method tidy otr_rule
#' @export
tidy.otr_rule <- function(x, kind = c("terms", "importance", "groups"), count = 4, ...) {
  require_stored_level(0.95, "The groups of a rule have 95% intervals only.", ...)
  rule <- readable_rule(x)
  switch(match.arg(kind),
    terms = rule$terms,
    importance = data.frame(
      covariate = names(rule$importance), importance = unname(rule$importance)
    ),
    groups = for_count(with_views(rule)$groups, count)
  )
}

#' @rdname learn_rule
#' @method glance otr_rule
#' @export
glance.otr_rule <- function(x, conf.level = 0.95, ...) { # nolint: object_name_linter.
  check_tidier_arguments(...)
  figures_in_one_row(at_level(x, conf.level),
    gain.p.value = x$gain_p_value, variation.p.value = x$variation_p_value
  )
}

#' @rdname learn_rule
#' @export
plot.otr_rule <- function(x, kind = c("groups", "importance", "benefit"), along = NULL,
                          count = 4, ...) {
  kind <- match.arg(kind)
  rule <- with_views(readable_rule(x))
  along <- column_argument("along", environment())
  if (!is.null(along) && kind != "benefit") {
    refuse("along is used only by the \"benefit\" plot. Leave it out.")
  }
  chart <- if (kind == "groups") {
    for_count(rule$charts, count)
  } else {
    ask("rule_chart", list(
      rule = rule$rule, quantity = rule$quantity, kind = kind, x = along
    ))
  }
  draw_chart(chart, ...)
}

#' Effects within subgroups
#'
#' As [arm_effects()], within subgroups, with a test of interaction for each
#' variable. `plot()` draws the forest plot. It is for one decision.
#'
#' @param fit A fit from [otr_value()].
#' @param by Baseline variables, each taken on its own, as in
#'   `~ sex + I(age > 40)`. `u:v` crosses two. Names as text will do.
#' @param reference,scale,level As in [arm_effects()].
#' @return A data frame with a row for each `variable`, `level` and `arm`, after the
#'   overall effects. `p.adjusted` is Holm's, over the variables. A subgroup that is
#'   too thin has no interval, and its `note` says why.
#' @examplesIf python_ready()
#' fit <- otr_value(len ~ dose, supp ~ 1, ToothGrowth, seed = 1)
#' effects <- subgroup_effects(fit, ~dose)
#' effects
#' plot(effects)
#' @export
subgroup_effects <- function(fit, by, reference = NULL, scale = "difference",
                             level = 0.95) {
  if (missing(by)) refuse("Name some variables, as in subgroup_effects(fit, ~ sex).")
  by <- subgroup_variables(written_argument("by", environment()))
  asked <- list(by = by, reference = reference, scale = scale)
  found <- ask("subgroup_effects", c(list(fit = python_fit(fit), level = level), asked))
  table <- with_own_arms(found$table, fit, found$chart)
  attr(table, "printed")$asked <- asked
  table
}

subgroup_variables <- function(by) {
  if (is.list(by)) lapply(unname(by), expression_text) else formula_text(by)
}
