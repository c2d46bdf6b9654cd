# Formulas travel to Python as text.

# deparse() rounds numbers, and outside a UTF-8 locale it mangles non-ASCII
# names and strings. So each name and constant is written here instead.
language_text <- function(x) {
  leaves <- character()
  # A long sum is a deep tree on its left, so that side is walked in a loop.
  mask <- function(part, depth = 0) {
    if (depth > 60) {
      refuse("A formula is nested too deep; the limit is 30. Add the term to data.")
    }
    spine <- list()
    while (is.call(part) && length(part) > 1) {
      spine[[length(spine) + 1]] <- part
      part <- part[[2]]
    }
    if (!is.call(part)) {
      leaves[length(leaves) + 1] <<- leaf_text(part)
      part <- as.name(paste0("leaf", length(leaves), "_"))
    }
    for (call in rev(spine)) {
      rest <- lapply(as.list(call)[-(1:2)], mask, depth + 1)
      first <- stats::setNames(list(part), names(call)[2])
      part <- as.call(c(call[[1]], first, rest))
    }
    part
  }
  text <- deparse1(mask(x))
  at <- gregexpr("leaf[0-9]+_", text)
  found <- as.integer(gsub("\\D", "", regmatches(text, at)[[1]]))
  regmatches(text, at) <- list(leaves[found])
  text
}

leaf_text <- function(x) {
  quoted <- function(text, mark) {
    escaped <- gsub(paste0("([\\\\", mark, "])"), "\\\\\\1", as_utf8(text))
    paste0(mark, escaped, mark)
  }
  if (is.name(x)) {
    name <- as.character(x)
    pattern <- "^(?![.][0-9])[A-Za-z.][A-Za-z0-9._]*$"
    plain <- grepl(pattern, name, perl = TRUE, useBytes = TRUE)
    if (plain && !name %in% reserved_words) name else quoted(name, "`")
  } else if (is.character(x) && length(x) == 1) {
    quoted(x, "\"")
  } else {
    short <- deparse1(x)
    exact <- !is.double(x) || identical(suppressWarnings(as.double(short)), x)
    if (exact) short else deparse1(x, control = "digits17")
  }
}

reserved_words <- c("and", "or", "not", "in", "True", "False", "TRUE", "FALSE")

formula_text <- function(x) {
  if (inherits(x, "formula")) language_text(x) else x
}

# `~ age > 40` stands for the expression, and `~ w` for the column's name.
expression_text <- function(x) {
  if (!inherits(x, "formula")) {
    return(x)
  }
  if (length(x) != 2) {
    refuse("Write ", language_text(x), " with nothing on the left of the ~.")
  }
  if (is.name(x[[2]])) as.character(x[[2]]) else language_text(x[[2]])
}

# An outcome that is a column of class Surv goes to Python as a call on two columns.
spell_out_surv <- function(inputs) {
  argument <- if (is.null(inputs$outcome)) "formula_outcome" else "outcome"
  text <- inputs[[argument]]
  for (name in names(Filter(function(x) inherits(x, "Surv"), inputs$data))) {
    written <- c(name, leaf_text(as.name(name)))
    lefts <- c(outer(written, c(" ~", "~"), paste0))
    left <- lefts[startsWith(paste(text, "~")[1], lefts)]
    if (length(left) == 0) next
    surv <- unclass(inputs$data[[name]])
    inputs$data <- as.data.frame(inputs$data)[names(inputs$data) != name]
    parts <- vapply(colnames(surv), surv_part_name, "", surv, name, inputs$data)
    inputs$data[parts] <- as.data.frame(surv)
    type <- attr(surv, "type")
    if (type == "mright") {
      inputs$data[[parts[[2]]]] <- as_statuses(surv)
      inputs["censored"] <- list(multi_state_censored(surv, name, inputs))
      type <- "right"
    }
    type <- if (type != "right") list(type = type)
    call <- as.call(c(quote(Surv), lapply(unname(parts), as.name), type))
    rest <- if (argument != "outcome") paste(" ~", substring(text, nchar(left[1]) + 1))
    inputs[[argument]] <- paste0(language_text(call), rest)
    break
  }
  inputs
}

# A multi-state Surv says who was censored, but not which event is of interest.
multi_state_censored <- function(surv, name, inputs) {
  if (!is.null(inputs[["censored"]])) {
    return(inputs[["censored"]])
  }
  states <- levels(as_statuses(surv))
  if (is.null(inputs[["cause"]]) && length(states) > 2) {
    quoted <- vapply(states, leaf_text, "")
    refuse(
      name, " has several kinds of event: ", toString(quoted[-1]), ". For the risk of ",
      "one of them, name it, as in cause = ", quoted[2], ". For the first event of any ",
      "kind, pass censored = ", quoted[1], "."
    )
  }
  states[1]
}

# The statuses of a multi-state Surv, as the factor that it was made from.
as_statuses <- function(surv) {
  states <- attr(surv, "states")
  censored <- c(attr(surv, "inputAttributes")$event$levels, "(censored)")[1]
  factor(surv[, "status"], seq(0, length(states)), c(censored, states))
}

# The column from which a part was made, if it is still there, or else a free name.
surv_part_name <- function(part, surv, outcome, data) {
  is_source <- function(x) {
    if (part == "status" && attr(surv, "type") == "mright") {
      return(is.factor(x) && identical(as.vector(x), as.vector(as_statuses(surv))))
    }
    is_plain_vector(x) && !is.factor(x) && identical(as.double(x), unname(surv[, part]))
  }
  free <- make.unique(c(names(data), paste(part, "of", outcome)))[ncol(data) + 1]
  c(names(Filter(is_source, data)), setdiff(part, names(data)), free)[1]
}
