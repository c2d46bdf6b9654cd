# Arguments as users of lm() and glm() write them.

instead <- c(
  subset = "Pass just those rows as data, as in data = subset(trial, age > 40).",
  family = "An outcome with two values gets a logistic model by itself.",
  na.action = "Write missing = \"drop\" to analyse the complete rows.",
  offset = "For a count over the time t, add offset(log(t)) to the formula.",
  id = "Write cluster = for rows that come in groups."
)

refuse_extras <- function(...) {
  if (...length() > 0) {
    name <- c(...names(), "")[1]
    remedy <- if (name %in% names(instead)) instead[[name]] else "See ?otr_value."
    refuse("There is no argument ", dQuote(name, FALSE), ". ", remedy)
  }
}

# The argument's value. One that names columns without a ~ has no value outside
# the data, and comes back as if it had the ~.
written_argument <- function(name, frame) {
  code <- do.call(substitute, list(as.name(name), frame))
  tryCatch(get(name, frame), error = function(e) {
    unknown <- !vapply(all.vars(code), exists, NA, envir = globalenv())
    direct <- !any(c("$", "[", "[[", "~", "list", "function") %in% all.names(code))
    if (inherits(e, "otrinfer_error") || !any(unknown) || !direct) stop(e)
    structure(call("~", code), class = "formula")
  })
}

# A column may be given as w, "w", ~ w or data$w. As in lm(), a bare name is
# the column, unless a variable of that name holds text or a single number.
column_argument <- function(name, frame, data = NULL) {
  code <- do.call(substitute, list(as.name(name), frame))
  value <- written_argument(name, frame)
  by_row <- is.atomic(value) && length(value) > 8
  stray <- by_row || is.function(value) || is.data.frame(value)
  bare <- if (is.name(code) && stray) as.character(code)
  if (!is.null(data)) bare <- intersect(bare, names(data))
  found <- c(bare, if (by_row) columns_holding(value, data, code))
  if (length(found) > 0) found[1] else expression_text(value)
}

columns_holding <- function(value, data, code) {
  same <- names(data)[vapply(data, identical, NA, value)]
  c(intersect(same, all.names(code)), same)
}

# A propensity, cost or price for each arm goes to Python as a list, named by arm.
by_arm_argument <- function(name, frame, data = NULL) {
  value <- written_argument(name, frame)
  named <- !is.null(names(value)) && length(value) %in% (1 + (name == "propensity")):20
  if (named || (is.list(value) && !is.data.frame(value))) {
    return(lapply(as.list(value), expression_text))
  }
  column_argument(name, frame, data)
}
