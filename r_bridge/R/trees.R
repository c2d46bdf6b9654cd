tree_format <- 3L

#' A rule that a clinic can use
#'
#' `rule_tree()` finds the best small tree on the arm scores, exactly, and values
#' it on rows that had no say in it. `under_budget()` gives the value of the best
#' rule whose mean price is within each budget; [predict.otr_fit()] gives that
#' rule. Both are for one decision, and rest on simulation.
#'
#' @param fit A fit from [otr_value()].
#' @param formula What to split on, such as `~ age + factor(site) + I(dose / weight)`.
#'   By default the variables of the fitted rule.
#' @param depth From 1 to 3.
#' @param min_leaf The fewest rows in a leaf, by default 5% of them.
#' @param cuts The most cuts to try for each numeric column.
#' @param budgets Mean prices for each person. Without `prices`, shares treated.
#' @param budget One such budget, for a tree that keeps within it. Its gain is then
#'   over the best `lottery`, and the search is not exact.
#' @param prices A list or vector named by arm, each a number or a column.
#' @param level The confidence level.
#' @param object,x A tree.
#' @param newdata A data frame, or one person as a list. By default the data of
#'   the fit.
#' @param ... For `plot()`, passed to [title()].
#' @return `rule_tree()` gives a list with the honest `estimate`, `std_error`,
#'   `conf_int` and `gain`, the in-sample value `apparent`, `agreement`, `leaves`
#'   and `expression`, which is the rule as R code. `tidy()` gives the leaves. A
#'   tree holds no column of the data: of each row it keeps just the arm that it
#'   gives. `under_budget()` gives a data frame with a row for each budget.
#' @examplesIf python_ready()
#' fit <- otr_value(len ~ dose, supp ~ 1, ToothGrowth, seed = 1)
#' tree <- rule_tree(fit, ~dose, depth = 1)
#' tree
#' predict(tree, data.frame(dose = 2))
#' under_budget(fit, c(0.25, 0.5))
#' @export
rule_tree <- function(fit, formula = NULL, depth = 2, min_leaf = NULL, cuts = 32,
                      budget = NULL, prices = NULL) {
  prices <- by_arm_argument("prices", environment(), readable(fit)$inputs$data)
  settings <- list(
    formula = formula_text(formula), depth = depth, min_leaf = min_leaf, cuts = cuts
  )
  within <- list(fit = python_fit(fit), budget = budget, prices = prices)
  tree <- ask("tree", c(within, settings))
  tree$leaves$arm <- like_column(tree$leaves$arm, fit, fit$record$stages[[1]]$treatment)
  tree$fitted <- as.raw(tree$fitted)
  own <- list(format = tree_format, arms = arms_of(fit), settings = settings)
  structure(c(tree, own), class = "otr_tree")
}

arms_of <- function(fit) {
  first <- fit$record$stages[[1]]
  labels <- if (is.null(first[["arms"]])) c(first$control, first$treated) else first$arms
  like_column(labels, fit, first$treatment)
}

#' @export
print.otr_tree <- function(x, ...) {
  cat(x$text, "\n", sep = "")
  invisible(x)
}

# A tree in today's format. One of format 1 held its whole fit in place of a rule.
readable_tree <- function(tree) {
  if (tree$format > tree_format) {
    refuse("This tree was saved by a later release of otrinfer. Upgrade it.")
  }
  if (tree$format == 1) {
    # The tree is kept as it was grown, whatever its fit would give today.
    fit <- suppressWarnings(python_fit(tree$fit), "otrinfer_warning")
    rule <- ask("upgrade_tree", list(fit = fit, expression = tree$expression))
    tree[c(names(rule), "arms")] <- c(rule, list(arms_of(tree$fit)))
  }
  tree
}

#' @rdname rule_tree
#' @export
predict.otr_tree <- function(object, newdata = NULL, ...) {
  no_more(...)
  tree <- readable_tree(object)
  require_rows(tree, newdata)
  places <- if (is_loaded(tree)) {
    apply_saved(tree$document, newdata)
  } else if (is.null(newdata)) {
    as.integer(tree$fitted)
  } else {
    ask("predict_tree", list(rule = tree$rule, newdata = as_new_rows(newdata)))
  }
  tree$arms[replace(places, places == 0, NA)]
}

#' @rdname rule_tree
#' @export
plot.otr_tree <- function(x, ...) draw_boxes(with_views(x)$chart, ...)

#' @rdname rule_tree
#' @method tidy otr_tree
#' @export
tidy.otr_tree <- function(x, ...) {
  require_stored_level(0.95, "The leaves of a tree have no intervals.", ...)
  x$leaves
}

#' @rdname rule_tree
#' @export
under_budget <- function(fit, budgets, prices = NULL, level = 0.95) {
  prices <- by_arm_argument("prices", environment(), readable(fit)$inputs$data)
  ask("under_budget", list(
    fit = python_fit(fit), budgets = budgets, prices = prices, level = level
  ))
}
