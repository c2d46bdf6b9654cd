#' @importFrom generics augment
#' @export
generics::augment

with_predictions <- function(rows, arms, contrasts) {
  added <- list(.arm = arms)
  if (is.data.frame(contrasts)) {
    added[paste0(".contrast.", names(contrasts))] <- contrasts
  } else {
    added$.contrast <- contrasts
  }
  if (length(taken <- intersect(names(added), names(rows))) > 0) {
    refuse("The data already have the column ", toString(taken), ". Rename it.")
  }
  rows[names(added)] <- added
  rows
}

#' Add each row's recommended arm and predicted benefit to the data
#'
#' @param x A fit, a learnt rule or a tree. For a rule to use, prefer the last two.
#' @param data The rows to add to. A fit has its own, and a rule or tree holds none.
#' @param newdata The same, under broom's name for rows that were not analysed.
#' @param stage The decision.
#' @param ... Not used.
#' @return The rows, with `.arm`. But for a tree, they also have `.contrast`, the
#'   predicted difference from the reference, or one such column for each other arm.
#' @examplesIf python_ready()
#' fit <- otr_value(len ~ dose, supp ~ 1, ToothGrowth, seed = 1)
#' head(augment(learn_rule(fit), ToothGrowth))
#' @method augment otr_fit
#' @export
augment.otr_fit <- function(x, data = NULL, newdata = data, stage = 1, ...) {
  no_more(...)
  arms <- predict(x, newdata, stage)
  contrasts <- predict(x, newdata, stage, type = "contrast")
  rows <- if (is.null(newdata)) own_copy(x$inputs$data) else newdata
  with_predictions(rows, arms, contrasts)
}

require_data <- function(rows) {
  if (!is.data.frame(rows)) {
    refuse("A rule or a tree holds no data. Pass a data frame as newdata.")
  }
  rows
}

#' @rdname augment.otr_fit
#' @method augment otr_rule
#' @export
augment.otr_rule <- function(x, data = NULL, newdata = data, ...) {
  no_more(...)
  arms <- predict(x, require_data(newdata))
  # Any warning about the rows has just been given.
  contrasts <- suppressWarnings(predict(x, newdata, "contrast"), "otrinfer_warning")
  with_predictions(newdata, arms, contrasts)
}

#' @rdname augment.otr_fit
#' @method augment otr_tree
#' @export
augment.otr_tree <- function(x, data = NULL, newdata = data, ...) {
  no_more(...)
  with_predictions(newdata, predict(x, require_data(newdata)), NULL)
}
