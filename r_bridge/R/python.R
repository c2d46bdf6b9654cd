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

# Another Python may have started although setup_python() has already been run.
how_to_reach_otrinfer <- function(python, remedy) {
  is_elsewhere <- reticulate::virtualenv_exists(environment_name) &&
    !startsWith(python, environment_folder())
  if (is_elsewhere) {
    return(paste0(
      "It is installed in the environment ", environment_name, ", but another Python ",
      "was chosen. Restart R, unset RETICULATE_PYTHON, and run ",
      "reticulate::use_virtualenv(\"", environment_name, "\", required = TRUE) before ",
      "anything starts Python."
    ))
  }
  paste0(
    "Restart R and run ", remedy, ", or set RETICULATE_PYTHON to a Python that has it."
  )
}

connect <- function() {
  remedy <- "setup_python(source = \"<the otrinfer folder or git URL>\")"
  if (!reticulate::py_available()) {
    chosen <- point_to_python()
    prefer_to_project_environment()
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
        trimws(conditionMessage(e)), "\n", how_to_reach_otrinfer(python, remedy)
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
