# Check new rows against what a saved rule says of its columns. The checks are those
# of otrinfer/rules/intake.py.

listed <- function(values) {
  text <- as_text(values)
  toString(ifelse(vapply(values, is.character, NA), sQuote(text, FALSE), text))
}

read_column <- function(data, name) {
  at <- which(plain(names(data)) == plain(name))
  if (length(at) != 1) {
    refuse(
      "newdata has ", if (length(at) == 0) "no column " else "several columns named ",
      sQuote(name, FALSE), ". The rule needs just one, by that name."
    )
  }
  given <- data[[at]]
  is_text <- is.factor(given) || (is.character(given) && NCOL(given) == 1)
  is_time <- inherits(given, c("Date", "POSIXt", "difftime"))
  if (!is_text && (is_time || !is_plain_vector(given))) {
    refuse(
      name, " is an R ", class(given)[1], ". Convert it to numbers, text or a factor, ",
      "as it was in the fit."
    )
  }
  values <- if (is_text) as_text(level_text(given)) else as.vector(unclass(given))
  values[is.na(given) | declared_missing(given)] <- NA
  structure(values, labels = attr(given, "labels", exact = TRUE))
}

# Each value's place among some levels. Of numbers and truth values, TRUE is 1.
places_among <- function(values, levels, name) {
  found <- match(as_text(values), as_text(levels))
  if (is.logical(values) || is.numeric(values)) {
    numbers <- vapply(levels, function(x) if (is.character(x)) NA else x + 0, 0)
    found[is.na(found)] <- match(values + 0, numbers, incomparables = NA)[is.na(found)]
  }
  unseen <- values[is.na(found) & !is.na(values)]
  if (length(unseen) > 0) {
    refuse(
      name, " has the level ", listed(unseen[1]), " in newdata, which the fit never ",
      "saw. Use one of ", listed(levels), "."
    )
  }
  found
}

# Of two codes, any other value is strange. Among more, one that lies between is not.
check_codes <- function(values, codes, name) {
  known <- unlist(codes)
  outside <- values < min(known) | values > max(known)
  strange <- values[which(if (length(known) == 2) !values %in% c(known, NA) else outside)]
  strange <- strange[!is.na(strange)]
  if (length(strange) > 0) {
    caution(
      name, " took only the values ", listed(codes), " in the fit, and is ",
      listed(strange[1]), " in newdata. If its coding has changed, the answer is wrong ",
      "for every row: recode it as it was."
    )
  }
}

check_range <- function(values, usual, name) {
  values <- values[is.finite(values)]
  far <- values[values < usual$far_low | values > usual$far_high]
  are_many <- length(far) > 0.1 * length(values) &&
    (length(far) > 1 || length(values) < 5)
  if (!are_many) {
    far <- far[far < max(usual$absurd_low, -Inf) | far > min(usual$absurd_high, Inf)]
  }
  if (length(far) > 0) {
    caution(
      name, " was mostly from ", sprintf("%g to %g", usual$low, usual$high),
      " in the fit, and lies far outside that in ", length(far), " of ", length(values),
      " rows of newdata, such as ", sprintf("%g", far[1] + 0), ". If that is another ",
      "unit or a code for a gap, the answer is wrong: convert it."
    )
  }
}

check_gaps <- function(values, has_gaps, name) {
  if (anyNA(values) && !has_gaps) {
    refuse(
      name, " is missing in ", sum(is.na(values)), " rows of newdata, and in none of ",
      "the fit. Fill it in, or leave those rows out."
    )
  }
}

conformed <- function(column, data) {
  name <- column$name
  values <- read_column(data, name)
  if (column$kind == "factor") {
    values <- as_text(column$levels)[places_among(values, column$levels, name)]
  } else if (is.character(values)) {
    refuse(
      name, " is text or a factor in newdata, but was not in the fit. Convert it to ",
      "the type that it had there."
    )
  }
  if (column$kind == "numbered groups") places_among(values, column$levels, name)
  if (column$kind == "codes") check_codes(values, column$levels, name)
  check_gaps(values, column$gaps, name)
  if (!is.null(column$range)) check_range(values, column$range, name)
  values
}

# A function that gives the values of an expression in the new rows.
evaluator <- function(columns, data) {
  checked <- lapply(columns, conformed, data)
  names <- vapply(columns, `[[`, "", "name")
  column <- function(name) {
    if (name %in% names) checked[[match(name, names)]] else read_column(data, name)
  }
  function(expression) rep_len(follow_steps(expression$steps, column), nrow(data))
}

# To a rule that reads gaps, an empty row is a person of whom nothing is known.
rows_with_people <- function(columns, data) {
  is_blank <- function(x) {
    if (!is.atomic(x) || NCOL(x) > 1) {
      return(logical(nrow(data)))
    }
    is.na(x) | (is.character(x) | is.factor(x)) & grepl("^\\s*$", x, useBytes = TRUE)
  }
  empty <- Reduce(`&`, lapply(data, is_blank), rep(TRUE, nrow(data)))
  if (any(vapply(columns, `[[`, NA, "gaps")) || all(empty) || ncol(data) == 1) {
    return(rep(TRUE, nrow(data)))
  }
  if (any(empty)) {
    caution(sum(empty), " rows of newdata are wholly empty, and get a missing value.")
  }
  !empty
}
