#' Save a rule without its patients, and load it anywhere
#'
#' The file is JSON that a person can read, and the Python package reads it too. It
#' has the arms, the outcome, each column's kind, levels and range, the model and the
#' honest figures, and nothing about any row. A save that fails leaves any earlier
#' file whole.
#'
#' `load_rule()` runs no code from the file, and refuses one that was changed, is
#' over 2 MB, or has a newer format. Loading, printing and `predict()` do not start
#' Python; plots, groups and explanations do. `predict()` refuses a missing column
#' or an unseen level, and warns of a changed coding or of values far outside the range.
#'
#' @param rule A rule from [learn_rule()], [rule_tree()] or `load_rule()`.
#' @param path The name of the file.
#' @return `load_rule()` gives the rule or the tree, for `predict()` and
#'   [validate_rule()]. `save_rule()` gives the path, invisibly.
#' @examplesIf python_ready()
#' fit <- otr_value(len ~ dose, supp ~ 1, ToothGrowth, seed = 1)
#' path <- save_rule(learn_rule(fit), tempfile(fileext = ".json"))
#' predict(load_rule(path), data.frame(dose = c(0.5, 2)))
#' @export
save_rule <- function(rule, path) {
  write_whole(path, charToRaw(saved_text(rule)))
  invisible(path)
}

saved_text <- function(rule) {
  if (!inherits(rule, c("otr_rule", "otr_tree"))) {
    refuse(
      "rule must come from learn_rule(), rule_tree() or load_rule(), and is a ",
      class(rule)[1], ". For a rule of your own, use compare_rules()."
    )
  }
  if (!is.null(rule[["unsaveable"]])) refuse(rule[["unsaveable"]])
  if (is.null(rule[["saved"]])) {
    refuse(
      "This rule is from an earlier release, which kept too little of its trial. ",
      "Learn it again from the same fit, or use compare_rules()."
    )
  }
  rule[["saved"]]
}

#' @rdname save_rule
#' @export
load_rule <- function(path) {
  text <- as_json_text(read_bytes(path))
  document <- read_document(text)
  check_fit(document)
  is_tree <- !is.null(document$tree)
  own <- if (is_tree) loaded_tree(document) else loaded_rule(document)
  shared <- list(
    text = paste(unlist(document$printout), collapse = "\n"),
    arms = loaded_arms(document$treatment), saved = text, document = document
  )
  class <- if (is_tree) "otr_tree" else "otr_rule"
  structure(c(honest_figures(document$honest), own, shared), class = class)
}

is_loaded <- function(rule) !is.null(rule[["document"]])

# With what Python makes of its file: its plots and groups.
with_views <- function(rule) {
  if (is_loaded(rule)) {
    views <- ask("views", list(text = rule$saved))
    rule[names(views)] <- views
  }
  rule
}

numbers_of <- function(values) vapply(values, function(x) c(x, NA_real_)[1], 0)

# Each part must have an entry for each arm, and refer to what is there.
check_fit <- function(document) {
  arms <- length(document$treatment$arms)
  benefit <- document$benefit
  model_fits <- function(model) {
    by_arm <- c(list(model$average), lapply(model$terms, `[[`, "slopes"))
    parts <- unlist(lapply(model$terms, `[[`, "parts"), recursive = FALSE)
    all(
      unlist(model$arms) < arms, diff(unlist(model$arms)) > 0,
      lengths(by_arm) == length(model$arms),
      numbers_of(lapply(parts, `[[`, 1)) < length(benefit$covariates)
    )
  }
  group_fits <- function(group) {
    length(group$open) == arms &&
      length(group$levels) == length(document$offer$choices_by)
  }
  leaf_fits <- function(leaf) leaf$arm < arms && length(leaf$means) == arms
  fits <- all(
    is.null(benefit) != is.null(document$tree),
    vapply(benefit$models, model_fits, NA),
    vapply(document$offer$groups, group_fits, NA),
    vapply(document$tree$leaves, leaf_fits, NA),
    length(document$offer$propensities) %in% c(0, arms, if (arms == 2) 1),
    length(benefit$prices) == arms | benefit$shadow_price == 0
  )
  if (!fits) damaged("its parts do not fit together")
  expressions <- c(benefit$covariates, document$offer$choices_by, document$tree[1])
  lapply(expressions, function(expression) check_steps(expression$steps))
}

loaded_arms <- function(treatment) {
  labels <- treatment$arms
  is_text <- treatment$is_factor || any(vapply(labels, is.character, NA))
  arms <- if (is_text) as_text(labels) else unlist(labels)
  if (treatment$is_factor) factor(arms, unique(arms)) else arms
}

honest_figures <- function(honest) {
  figures <- list(
    estimate = honest$value$estimate, std_error = honest$value$se,
    gain = honest$gain$estimate, gain_std_error = honest$gain$se
  )
  if (!is.null(honest$spending)) {
    figures["lottery"] <- list(honest$spending$lottery$estimate)
    figures$spent <- honest$spending$spent
  }
  intervals <- lapply(honest[c("conf_int", "gain_conf_int")], numbers_of)
  c(as.list(numbers_of(figures)), intervals)
}

loaded_tree <- function(document) {
  leaves <- document$tree$leaves
  of_leaves <- function(key) numbers_of(lapply(leaves, `[[`, key))
  labels <- as_text(document$treatment$arms)
  means <- lapply(seq_along(labels), function(arm) {
    numbers_of(lapply(leaves, function(leaf) leaf$means[[arm]]))
  })
  table <- list(
    condition = vapply(leaves, `[[`, "", "condition"), n = of_leaves("rows"),
    arm = loaded_arms(document$treatment)[of_leaves("arm") + 1]
  )
  list(
    apparent = document$honest$apparent, agreement = document$honest$agreement,
    expression = document$tree$decision$text, format = tree_format,
    leaves = list2DF(c(table, stats::setNames(means, paste0("mean[", labels, "]"))))
  )
}

# Each other arm's coefficients against the first of the model.
model_terms <- function(model, labels, shown) {
  arms <- unlist(model$arms) + 1
  slopes <- vapply(model$terms, function(x) unlist(x$slopes), numeric(length(arms)))
  constant <- unlist(model$average) - slopes %*% vapply(model$terms, `[[`, 0, "mean")
  slopes <- cbind(constant, slopes)
  by_arm <- lapply(match(shown, arms[-1]) + 1, function(at) slopes[at, ] - slopes[1, ])
  term <- c("(constant)", vapply(model$terms, `[[`, "", "term"))
  named <- list(choice = rep(listed(labels[arms]), length(term)), term = term)
  list2DF(c(named, stats::setNames(lapply(by_arm, unname), as_text(labels)[shown])))
}

loaded_rule <- function(document) {
  benefit <- document$benefit
  shown <- unique(unlist(lapply(benefit$models, function(model) model$arms[-1]))) + 1
  tables <- lapply(benefit$models, model_terms, document$treatment$arms, shown)
  terms <- do.call(rbind, tables)
  importance <- numbers_of(lapply(benefit$importance, `[[`, 2))
  names(importance) <- vapply(benefit$importance, `[[`, "", 1)
  list(
    gain_p_value = numbers_of(list(document$honest$gain_p_value)),
    variation_p_value = benefit$findings$variation_p_value,
    importance = importance[order(-importance)],
    terms = if (is.null(document$offer)) terms[-1] else terms,
    quantity = document$outcome$quantity, format = rule_format
  )
}
