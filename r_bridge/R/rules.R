#' The recommended treatment, or its effect
#'
#' This is the formula's own rule, which can be mostly noise. It warns once if it
#' tailors although the data show no gain. For a rule to use, see [learn_rule()].
#'
#' @param object A fit from [otr_value()] or [dtr_value()].
#' @param newdata A data frame, or one person as a list. By default the data of
#'   the fit.
#' @param stage The decision, counted from 1.
#' @param type `"treatment"` for the recommendation of the rule fitted on all
#'   rows, or `"contrast"` for each other arm's mean minus the reference's.
#' @param se,se.fit For a contrast, whether to add its pointwise standard error. That
#'   is `NA` before the last stage, and for a learner that is not a GAM.
#' @param ... Not used.
#' @param budget,prices As in [under_budget()], for the rule within that budget.
#' @return A vector with a value for each row, or with `se` a data frame. A row
#'   that was dropped, or is not eligible at the stage, gets `NA`. With more than
#'   two arms a contrast is a data frame with a column for each, and with `se` a
#'   list of two such frames.
#' @examplesIf python_ready()
#' fit <- otr_value(len ~ dose, supp ~ 1, ToothGrowth, seed = 1)
#' predict(fit, data.frame(dose = c(0.5, 2)))
#' predict(fit, data.frame(dose = 1), type = "contrast", se = TRUE)
#' @importFrom stats predict
#' @export
predict.otr_fit <- function(object, newdata = NULL, stage = 1,
                            type = c("treatment", "contrast"), se = FALSE,
                            ..., budget = NULL, prices = NULL,
                            se.fit = se) { # nolint: object_name_linter.
  no_more(...)
  se <- se.fit
  prices <- by_arm_argument("prices", environment(), readable(object)$inputs$data)
  contrast <- match.arg(type) == "contrast"
  if (se && !contrast) {
    refuse("Only a contrast has a standard error. Add type = \"contrast\".")
  }
  if (contrast && length(c(budget, prices)) > 0) {
    refuse("A budget changes the treatment and not the contrast. Leave it out.")
  }
  values <- ask("predict", list(
    fit = python_fit(object), stage = stage, contrast = contrast,
    budget = budget, prices = prices,
    newdata = as_new_rows(newdata)
  ))
  if (contrast) {
    return(if (se) values else values$contrast)
  }
  like_column(values, object, object$record$stages[[stage]]$treatment)
}

# Values of a column of the data, with the type and levels that it has there.
like_column <- function(values, fit, name) {
  data <- fit$inputs$data
  at <- match(name, as_utf8(names(data)))
  if (is.na(at)) at <- match(name, plain_text(names(data)))
  if (is.na(at)) {
    return(values)
  }
  given <- data[[at]]
  text <- is.character(values)
  known <- if (text) as_utf8(level_text(given)) else unclass(given)
  rows <- match(values, known, incomparables = NA)
  if (text && anyNA(rows[!is.na(values)])) {
    rows[is.na(rows)] <- match(values[is.na(rows)], plain_text(known), incomparables = NA)
  }
  unname(given[rows])
}

rule_part <- function(part, k, fit) {
  if (inherits(part, c("otr_tree", "otr_rule")) && is_loaded(part)) {
    spec("saved", text = part$saved)
  } else if (inherits(part, "otr_tree")) {
    tree <- readable_tree(part)
    spec("tree", expression = tree$expression, origin = tree$origin)
  } else if (inherits(part, "otr_rule")) {
    spec("rule", rule = readable_rule(part)$rule, origin = part$origin)
  } else if (is.function(part)) {
    computed_part(part, k, fit)
  } else {
    expression_text(part)
  }
}

# A function is run here, without the columns that it could not have known.
computed_part <- function(part, k, fit) {
  data <- spell_out_surv(fit$inputs)$data
  ways <- ask("hidings", list(fit = python_fit(fit), stage = k))
  for (way in ways) {
    seen <- data[!as_utf8(names(data)) %in% way$hidden]
    decisions <- tryCatch(part(seen), error = identity)
    failed <- inherits(decisions, "error")
    if (!failed && length(decisions) %in% c(1, nrow(data))) {
      return(spec("computed", decisions = decisions, shown = way$shown))
    }
  }
  refuse(
    if (failed) paste0("A rule failed (", conditionMessage(decisions), ").") else
      paste("A rule gave", length(decisions), "decisions for", nrow(data), "rows."),
    " It is given the data without ", toString(rev(ways[[1]]$hidden)), "."
  )
}

rule_name <- function(rule, position) {
  shown <- vapply(rule, function(part) {
    if (inherits(part, "otr_tree")) part <- "tree"
    if (inherits(part, "otr_rule")) part <- "rule"
    short <- inherits(part, "formula") || (is.atomic(part) && length(part) == 1)
    if (short) as.character(expression_text(part)) else NA_character_
  }, "")
  if (anyNA(shown)) {
    paste("rule", position)
  } else {
    paste(shown, collapse = ", then ")
  }
}

is_listing <- function(x) {
  is.list(x) && !inherits(x, c("otr_tree", "otr_rule", "otr_fit"))
}

# The rules as a named list, each a list with one part for each stage.
as_regimes <- function(rules, fit) {
  if (length(rules) == 0) {
    return(NULL)
  }
  several <- length(fit$record$stages) > 1
  if (!is_listing(rules) || (several && !any(vapply(rules, is_listing, NA)))) {
    rules <- list(rules)
  }
  rules <- lapply(rules, function(rule) if (is_listing(rule)) rule else list(rule))
  shown <- mapply(rule_name, rules, seq_along(rules))
  given <- if (is.null(names(rules))) character(length(rules)) else names(rules)
  names(rules) <- ifelse(nzchar(given), given, shown)
  if (anyDuplicated(names(rules))) {
    refuse("Two rules have the same name. Give each its own.")
  }
  lapply(rules, function(rule) {
    unname(Map(rule_part, rule, seq_along(rule), list(fit)))
  })
}

#' Fixed rules, and subgroups
#'
#' `compare_rules()` gives the values of each arm for all, of observed care and
#' of your own rules, and the optimal rule's gain over each. The gain is positive
#' when the optimal rule is better. `subgroups()` gives that rule's value within
#' baseline subgroups, which `plot()` draws.
#'
#' The printed figures are in the columns named `reported`. The optimal rule's
#' `estimate`, `conf.low` and `conf.high`, and each `gain`, are the paper's, and are
#' repeated under the names `paper` and `wald`.
#'
#' @param fit A fit from [otr_value()] or [dtr_value()].
#' @param rules A rule, or a list of them that may have names. A rule is a
#'   formula such as `~ age > 37.5`, a column's name, a treatment label, a
#'   vector, a tree or a function of the data. It gives the treatment's labels, or
#'   of two arms `TRUE` for the treated. With several stages, a rule is a list with
#'   one of these for each stage.
#' @param column A column or an expression, as `"sex"` or `~ age > 40`.
#'   `~ sex + site` gives each combination.
#' @param level The confidence level.
#' @return A data frame with one row for each rule or subgroup.
#' @examplesIf python_ready()
#' fit <- otr_value(len ~ dose, supp ~ 1, ToothGrowth, seed = 1)
#' compare_rules(fit, list(high = ~ dose > 1.5))
#' suppressWarnings(subgroups(fit, ~ dose > 1))
#' @export
compare_rules <- function(fit, rules = NULL, level = 0.95) {
  rules <- written_argument("rules", environment())
  ask("compare", list(
    fit = python_fit(fit), rules = as_regimes(rules, fit), level = level
  ))
}

#' @rdname compare_rules
#' @export
subgroups <- function(fit, column, level = 0.95) {
  if (missing(column)) refuse("Name a column, as in subgroups(fit, ~ sex).")
  column <- column_argument("column", environment(), readable(fit)$inputs$data)
  found <- ask("by", list(fit = python_fit(fit), column = column, level = level))
  table <- found$table
  printed <- attr(table, "printed")$text
  for (j in seq_len(max(which(names(table) == "n")) - 1)) {
    table[[j]] <- like_column(table[[j]], fit, names(table)[j])
  }
  with_print(table, printed, found$chart)
}
