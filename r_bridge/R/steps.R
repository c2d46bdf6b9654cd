# Follow the steps of a saved expression. Only the functions listed here can be
# reached, and no text is parsed. A value is numbers, truth values or text.

# As Python reads a name or a label. Without utf8, another Unicode form is refused.
plain <- function(text) {
  text <- gsub("\ufeff", "", as_utf8(text), fixed = TRUE)
  if (requireNamespace("utf8", quietly = TRUE)) {
    valid <- validUTF8(text)
    text[valid] <- utf8::utf8_normalize(text[valid])
  }
  trimws(text, whitespace = "[\\h\\v]")
}

as_text <- function(values) {
  if (is.list(values)) {
    return(vapply(values, as_text, ""))
  }
  distinct <- unique(as.vector(values))
  text <- if (is.numeric(distinct)) {
    sprintf(ifelse(distinct %% 1 %in% 0, "%.0f", "%.15g"), distinct + 0)
  } else {
    plain(as.character(distinct))
  }
  replace(text, is.na(distinct), NA)[match(values, distinct)]
}

as_numbers <- function(values) {
  if (is.character(values) || is.list(values)) {
    refuse("The rule takes text for a number. Give each column its type in the fit.")
  }
  as.double(values)
}

as_truths <- function(values) {
  values <- as_numbers(values)
  if (!all(values %in% c(0, 1, NA, NaN))) {
    refuse(
      "The rule takes a column as true or false that has values other than 0 and 1. ",
      "Recode it as it was in the fit."
    )
  }
  values == 1
}

of_numbers <- function(f) function(...) do.call(f, lapply(list(...), as_numbers))

either <- function(test, yes, no) {
  if (is.character(yes) || is.character(no)) {
    yes <- as_text(yes)
    no <- as_text(no)
  }
  lengths <- lengths(list(test, yes, no))
  ifelse(rep_len(as_truths(test), if (all(lengths > 0)) max(lengths) else 0), yes, no)
}

sequence_of <- function(from, to) {
  if (!isTRUE(to >= from && to - from <= 1e4)) damaged("a range is too long")
  as.list(seq(from, to))
}

step_calls <- c(
  lapply(of_numbers, X = list(
    exp = exp, sqrt = sqrt, abs = abs, log2 = log2, log10 = log10, log1p = log1p,
    sin = sin, cos = cos, floor = floor, pmin = pmin, pmax = pmax,
    log = function(x, base = exp(1)) log(x) / log(base),
    as.numeric = identity, as.integer = trunc, "+" = identity, "-" = function(x) -x
  )),
  list(
    factor = function(x) as_text(x), as.factor = function(x) as_text(x), I = identity,
    is.na = is.na, ifelse = either, "!" = function(x) !as_truths(x),
    c = function(...) do.call(c, lapply(list(...), as.list))
  )
)

step_joins <- c(
  lapply(of_numbers, X = list(
    "+" = `+`, "-" = `-`, "*" = `*`, "/" = `/`, "^" = `^`, "%%" = `%%`, "%/%" = `%/%`,
    ":" = sequence_of
  )),
  list(
    "&" = function(x, y) as_truths(x) & as_truths(y),
    "|" = function(x, y) as_truths(x) | as_truths(y)
  )
)

step_comparisons <- list(
  "==" = `==`, "!=" = `!=`, "<" = `<`, "<=" = `<=`, ">" = `>`, ">=" = `>=`,
  "%in%" = `%in%`
)

# The labels of a column from haven stand for its codes.
as_codes <- function(values, other) {
  codes <- attr(other, "labels", exact = TRUE)
  if (!is.character(values) || !is.numeric(codes)) {
    return(values)
  }
  found <- unname(codes[match(values, plain(names(codes)))])
  if (anyNA(found)) values else found
}

compare_values <- function(symbol, left, right, order) {
  right <- as_codes(if (is.list(right)) unlist(right) else right, left)
  left <- as_codes(left, right)
  sides <- list(left, right)
  if (!is.null(order)) {
    sides <- lapply(sides, function(side) match(as_text(side), as_text(order)))
  } else if (is.character(left) && symbol %in% c("==", "!=", "%in%")) {
    sides <- lapply(sides, as_text)
  } else if (is.character(right) && length(left) == 1) {
    sides <- lapply(sides, as_text)
  } else {
    sides <- lapply(sides, as_numbers)
  }
  step_comparisons[[symbol]](sides[[1]], sides[[2]])
}

join_values <- function(step, values) {
  joined <- values[[1]]
  for (at in seq_along(step$join)) {
    symbol <- step$join[[at]]
    joined <- if (symbol %in% names(step_comparisons)) {
      compare_values(symbol, joined, values[[at + 1]], step$order)
    } else {
      step_joins[[symbol]](joined, values[[at + 1]])
    }
  }
  joined
}

check_steps <- function(step) {
  if (!is.list(step) || identical(names(step), "column")) {
    return()
  }
  is_call <- isTRUE(step[["call"]] %in% names(step_calls))
  is_join <- length(step[["of"]]) == 1 + length(step[["join"]]) &&
    length(step[["join"]]) > 0 &&
    all(step[["join"]] %in% c(names(step_joins), names(step_comparisons)))
  if (is_call == is_join) damaged("an expression has an unknown function or operator")
  lapply(step[["of"]], check_steps)
}

# `column` gives a column by its name.
follow_steps <- function(step, column) {
  if (!is.list(step)) {
    return(if (is.character(step)) plain(step) else step)
  }
  if (identical(names(step), "column")) {
    return(column(step[["column"]]))
  }
  values <- lapply(step[["of"]], follow_steps, column)
  if (is.null(step[["call"]])) {
    return(join_values(step, values))
  }
  names(values) <- unlist(step[["names"]])
  # The logarithm of a negative number is a gap, which is refused in its place.
  suppressWarnings(do.call(step_calls[[step[["call"]]]], values))
}
