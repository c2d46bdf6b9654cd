# Apply a saved rule or tree to new rows, without Python. Matrices are rows by arms.

# These are the forms of otrinfer/rules/benefit/covariates.py.
part_forms <- list(
  line = function(x, a, b) x - a,
  parabola = function(x, a, b) (x - a)^2,
  vee = function(x, a, b) abs(x - a),
  ramp = function(x, a, b) pmin(pmax(x, a), b) - a,
  "soft step" = function(x, a, b) stats::plogis((x - a) / b),
  bell = function(x, a, b) exp(-((x - a) / b)^2),
  wave = function(x, a, b) sin((x - a) / b),
  band = function(x, a, b) x > a & x <= b,
  above = function(x, a, b) x > a,
  "at most" = function(x, a, b) x <= a,
  is = function(x, a, b) x == a,
  "is not" = function(x, a, b) x != a,
  gap = function(x, a, b) is.na(x)
)

# A number or a column for each arm.
amounts_for <- function(by_arm, data, what) {
  columns <- lapply(by_arm, function(amount) {
    values <- if (is.character(amount)) read_column(data, amount) else amount
    if (is.character(values) || !all(is.finite(values))) {
      refuse("The ", what, " ", amount, " must be a number in every row. Fill it in.")
    }
    rep_len(as.double(values), nrow(data))
  })
  matrix(unlist(columns), nrow(data), length(by_arm))
}

has_a_chance <- function(propensities, data) {
  chances <- amounts_for(propensities, data, "propensity")
  if (any(chances < 0 | chances > 1)) {
    refuse("A propensity is not between 0 and 1. Give probabilities.")
  }
  if (ncol(chances) == 1) chances <- cbind(1 - chances, chances)
  chances > 0
}

open_arms <- function(offer, arms, data) {
  if (is.null(offer)) {
    return(matrix(TRUE, nrow(data), arms))
  }
  found <- lapply(lapply(offer$choices_by, evaluator(list(), data)), as_text)
  open <- matrix(NA, nrow(data), arms)
  for (group in offer$groups) {
    rows <- Reduce(`&`, Map(`%in%`, found, as_text(group$levels)), rep(TRUE, nrow(data)))
    open[rows, ] <- rep(unlist(group$open), each = sum(rows))
  }
  if (anyNA(open)) {
    refuse(
      "newdata has rows with values of ",
      toString(vapply(offer$choices_by, `[[`, "", "text")),
      " that the fit never saw. Leave them out."
    )
  }
  if (length(offer$propensities) > 0) {
    open <- open & has_a_chance(offer$propensities, data)
  }
  if (any(rowSums(open) == 0)) {
    refuse("Some rows of newdata have no open arm. Check their propensities.")
  }
  open
}

tree_arms <- function(document, data) {
  labels <- document$treatment$arms
  given <- evaluator(document$columns, data)(document$tree$decision)
  if (anyNA(given)) {
    refuse(
      "A condition of the tree is undefined in ", sum(is.na(given)), " rows of newdata. ",
      "Correct those rows, or leave them out."
    )
  }
  arms <- places_among(given, labels, "The tree's arm")
  open <- open_arms(document$offer, length(labels), data)
  closed <- sum(!open[cbind(seq_along(arms), arms)])
  if (closed > 0) {
    refuse(
      "The tree gives ", closed, " rows an arm that is closed to them. Leave them out."
    )
  }
  arms
}

# Numbers within its range, or places among its levels, from 0.
covariate_values <- function(covariate, evaluate) {
  values <- evaluate(covariate)
  if (!is.null(covariate$levels)) {
    values <- places_among(values, covariate$levels, covariate$text) - 1
  } else if (any(is.infinite(values))) {
    refuse(covariate$text, " is infinite in some rows. Correct or remove those rows.")
  }
  check_gaps(values, covariate$gaps, covariate$text)
  pmin(pmax(as_numbers(values), covariate$low), covariate$high)
}

term_values <- function(term, values) {
  parts <- lapply(term$parts, function(part) {
    found <- part_forms[[part[[2]]]](values[[part[[1]] + 1]], part[[3]], part[[4]])
    replace(found, is.na(found), 0)
  })
  Reduce(`*`, parts)
}

model_merits <- function(model, values, rows) {
  merits <- outer(rep(1, rows), unlist(model$average))
  for (term in model$terms) {
    merits <- merits + outer(term_values(term, values) - term$mean, unlist(term$slopes))
  }
  merits
}

# NA for a closed arm.
rule_merits <- function(document, data) {
  benefit <- document$benefit
  evaluate <- evaluator(document$columns, data)
  values <- lapply(benefit$covariates, covariate_values, evaluate)
  open <- open_arms(document$offer, length(document$treatment$arms), data)
  merits <- array(ifelse(open, 0, NA_real_), dim(open))
  waiting <- rowSums(open) > 1
  for (model in benefit$models) {
    arms <- unlist(model$arms) + 1
    has_each <- rowSums(open[, arms, drop = FALSE]) == length(arms)
    rows <- has_each & rowSums(open) == length(arms)
    merits[rows, arms] <- model_merits(model, lapply(values, `[`, rows), sum(rows))
    waiting <- waiting & !rows
  }
  if (any(waiting)) {
    refuse(
      sum(waiting), " rows of newdata have a set of open arms that the fit never saw, ",
      "so the rule has no model for them. Leave them out."
    )
  }
  merits
}

# Prices that differ by rounding alone are one price.
evened <- function(prices) {
  tolerance <- 1e-7 * Reduce(pmax, asplit(abs(prices), 2))
  prices[abs(prices) <= 1e-7^2 * max(abs(prices), 0)] <- 0
  for (pair in utils::combn(ncol(prices), 2, simplify = FALSE)) {
    alike <- abs(prices[, pair[2]] - prices[, pair[1]]) <= tolerance
    prices[alike, pair[2]] <- prices[alike, pair[1]]
  }
  prices
}

rule_arms <- function(document, data) {
  benefit <- document$benefit
  worth <- rule_merits(document, data)
  if (document$outcome$better == "lower") worth <- -worth
  best <- function(worth) max.col(replace(worth, is.na(worth), -Inf), "first")
  if (benefit$shadow_price == 0 || nrow(data) == 0) {
    return(best(worth))
  }
  prices <- evened(amounts_for(benefit$prices, data, "price"))
  lower <- benefit$shadow_price * (1 - 1e-9) / (1 + 1e-9)
  with_ties_shared(
    best(worth - benefit$shadow_price * prices), best(worth - lower * prices),
    benefit[["tie_share"]]
  )
}

# Give the dearer arm to a share of the rows that tie at the margin of a budget.
# The same rows are chosen as in otrinfer/rules/rationing.py.
with_ties_shared <- function(within, beyond, tie_share) {
  tied <- within != beyond
  if (is.null(tie_share) || !any(tied)) {
    return(within)
  }
  caution(
    "The budget covers the dearer arm for ", round(100 * tie_share), "% of the people ",
    "who tie at the margin, with the same predicted benefit for each unit of price. It ",
    "was spread evenly over the tied rows (", sum(tied), " here). To treat people one ",
    "at a time, draw it at random with that probability."
  )
  turns <- (cumsum(tied) * ((sqrt(5) - 1) / 2)) %% 1
  ifelse(tied & turns < tie_share, beyond, within)
}

# Each row's arm, numbered from 1, or its contrasts.
apply_saved <- function(document, newdata, type = "treatment") {
  data <- as_new_rows(newdata)
  if (nrow(data) == 0) refuse("newdata has no rows. Check the filter that made it.")
  present <- rows_with_people(document$columns, data)
  if (!all(present)) data <- data[present, , drop = FALSE]
  places <- ifelse(present, cumsum(present), NA)
  if (type == "treatment") {
    arms_of_rows <- if (is.null(document$tree)) rule_arms else tree_arms
    return(arms_of_rows(document, data)[places])
  }
  merits <- rule_merits(document, data)[places, , drop = FALSE]
  contrasts <- lapply(seq_len(ncol(merits))[-1], function(k) merits[, k] - merits[, 1])
  names(contrasts) <- as_text(document$treatment$arms)[-1]
  if (length(contrasts) == 1) contrasts[[1]] else list2DF(contrasts)
}
