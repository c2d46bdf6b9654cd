state <- new.env()

signal_error <- function(class, ...) {
  stop(errorCondition(paste0(...), class = unique(c(class, "otrinfer_error"))))
}

refuse <- function(...) signal_error("otrinfer_error", ...)

setup_problem <- function(...) signal_error("otrinfer_setup_error", ...)

caution <- function(...) {
  warning(warningCondition(paste0(...), class = "otrinfer_warning"))
}

# Ask Python for one thing, and raise what it reports as R conditions.
ask <- function(action, arguments) {
  arguments <- encode(arguments)
  reply <- host()$call(action, arguments)
  for (text in decode(reply$warnings)) {
    caution(text)
  }
  if (!is.null(reply$refusal)) refuse(decode(reply$refusal))
  if (!is.null(reply$failure)) {
    signal_error("otrinfer_python_error", decode(reply$failure))
  }
  if (is.null(reply$fit)) decode(reply$value) else reply$fit
}

host <- function() {
  if (is.null(state$host)) state$host <- connect()
  state$host
}

# reticulate 1.28 takes any pyproject.toml, ours included, for a sign of Poetry.
start_python <- function() {
  withCallingHandlers(reticulate::py_config()$python, warning = function(w) {
    if (grepl("Poetry", conditionMessage(w)) && !file.exists("poetry.lock")) {
      invokeRestart("muffleWarning")
    }
  })
}

connect <- function() {
  remedy <- "setup_python(source = \"<the otrinfer folder or git URL>\")"
  if (!reticulate::py_available()) {
    chosen <- point_to_python()
    problem <- choice_problem(chosen)
    if (!is.null(problem)) {
      setup_problem(problem, " Correct RETICULATE_PYTHON, or run ", remedy, ".")
    }
  }
  python <- tryCatch(start_python(), error = function(e) {
    setup_problem(
      "Python did not start: ", conditionMessage(e), "\nRun ", remedy, "."
    )
  })
  load <- function(name) {
    tryCatch(reticulate::import(name), error = function(e) {
      setup_problem(
        "The Python package otrinfer does not load in ", python, ": ",
        trimws(conditionMessage(e)), "\nRestart R and run ", remedy,
        ", or set RETICULATE_PYTHON to a Python that has it."
      )
    })
  }
  ours <- as.character(utils::packageVersion("otrinfer"))
  theirs <- load("otrinfer")$`__version__`
  # The Python package judges the two versions, unless it is too old to be asked.
  if (utils::compareVersion(sub("^([0-9]+[.][0-9]+).*", "\\1", theirs), "0.3") < 0) {
    setup_problem(
      "otrinfer is ", ours, " in R and ", theirs, " in Python. Run ",
      "setup_python(source = \".\") in a clone of ", ours, ", and restart R."
    )
  }
  module <- load("otrinfer.r.host")
  mismatch <- module$mismatch(ours)
  if (!is.null(mismatch)) setup_problem(mismatch)
  module
}
