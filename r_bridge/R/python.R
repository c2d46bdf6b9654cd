state <- new.env()
protocol <- 1L
environment_name <- "r-otrinfer"

signal_error <- function(class, ...) {
  stop(errorCondition(paste0(...), class = unique(c(class, "otrinfer_error"))))
}

refuse <- function(...) signal_error("otrinfer_error", ...)

setup_problem <- function(...) signal_error("otrinfer_setup_error", ...)

# Ask Python for one thing, and raise what it reports as R conditions.
ask <- function(action, arguments) {
  arguments <- encode(arguments)
  reply <- host()$call(action, arguments)
  for (text in decode(reply$warnings)) {
    warning(warningCondition(text, class = "otrinfer_warning"))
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

# Why this Python cannot be used, or NULL.
python_problem <- function(python) {
  code <- shQuote("import sys; print('%d.%d' % sys.version_info[:2])")
  version <- tryCatch(
    numeric_version(system2(python, c("-c", code), TRUE, FALSE)),
    error = function(e) NULL, warning = function(w) NULL
  )
  bridge <- utils::packageVersion("reticulate")
  if (length(version) != 1) {
    paste0(python, " does not run as Python.")
  } else if (version < "3.10") {
    paste0(python, " is Python ", version, ", and otrinfer needs 3.10 or later.")
  } else if (version >= "3.12" && bridge < "1.34") {
    paste0(
      python, " is Python ", version, ", which reticulate ", bridge,
      " cannot start. Use Python 3.10 or 3.11, or update reticulate."
    )
  }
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
    chosen <- Sys.getenv("RETICULATE_PYTHON")
    if (!nzchar(chosen) && reticulate::virtualenv_exists(environment_name)) {
      chosen <- reticulate::virtualenv_python(environment_name)
      try(reticulate::use_virtualenv(environment_name), silent = TRUE)
    }
    problem <- if (nzchar(chosen)) python_problem(chosen)
    if (!is.null(problem)) {
      setup_problem(problem, " Correct RETICULATE_PYTHON, or run ", remedy, ".")
    }
  }
  python <- tryCatch(start_python(), error = function(e) {
    setup_problem(
      "Python did not start: ", conditionMessage(e), "\nRun ", remedy, "."
    )
  })
  module <- tryCatch(
    reticulate::import("otrinfer.rlink.host"),
    error = function(e) {
      setup_problem(
        "The Python package otrinfer does not load in ", python, ": ",
        trimws(conditionMessage(e)), "\nRestart R and run ", remedy,
        ", or set RETICULATE_PYTHON to a Python that has it."
      )
    }
  )
  if (module$PROTOCOL != protocol) {
    setup_problem(
      "The otrinfer in ", python, " is from another release than this R ",
      "package. Install both from the same source."
    )
  }
  module
}

usable_python <- function(python) {
  names <- c("python3", "python3.11", "python3.10", "python")
  found <- if (is.null(python)) Filter(nzchar, Sys.which(names)) else python
  problems <- lapply(found, python_problem)
  usable <- found[lengths(problems) == 0]
  if (length(usable) == 0) {
    setup_problem(
      "No usable Python was found. ", paste(unlist(problems), collapse = " "),
      " Install Python 3.11, and give its path as `python`."
    )
  }
  usable[[1]]
}

# R puts the system's libraries first. A Python from pyenv would then load the
# system's libpython in place of its own, and lose ssl, which pip needs.
own_libraries <- function(python) {
  if (Sys.info()[["sysname"]] != "Linux") {
    return(character())
  }
  code <- shQuote("import sys; print(sys.base_prefix + '/lib')")
  own <- system2(python, c("-c", code), TRUE)
  folders <- Filter(nzchar, c(own, Sys.getenv("LD_LIBRARY_PATH")))
  paste0("LD_LIBRARY_PATH=", shQuote(paste(folders, collapse = ":")))
}

run_step <- function(python, arguments) {
  said <- suppressWarnings(
    system2(python, shQuote(arguments), TRUE, TRUE, env = own_libraries(python))
  )
  if (!is.null(attr(said, "status"))) {
    setup_problem(
      python, " ", paste(arguments, collapse = " "), " failed:\n",
      paste(utils::tail(said, 10), collapse = "\n")
    )
  }
}

#' Set up or check the Python side
#'
#' With `source`, this installs the Python package into a virtual environment
#' named `r-otrinfer`, which later sessions find by themselves. Then it checks
#' that the package loads, and says what is wrong if it does not. The
#' environment variable `RETICULATE_PYTHON` takes precedence, if it is set.
#'
#' @param source The folder of a clone of otrinfer, a wheel, or a URL that
#'   begins with `git+`. Leave it out just to check.
#' @param python The Python from which to make the environment. By default the
#'   first usable one on the path.
#' @return The path of the Python in use, invisibly. A problem is an error of
#'   class `otrinfer_setup_error`.
#' @examples
#' try(setup_python())
#' @export
setup_python <- function(source = NULL, python = NULL) {
  if (!is.null(source)) {
    local <- file.exists(source)
    if (!local && !startsWith(source, "git+")) {
      setup_problem(source, " is neither a folder, a file nor a git+ URL.")
    }
    folder <- file.path(reticulate::virtualenv_root(), environment_name)
    run_step(usable_python(python), c("-m", "venv", path.expand(folder)))
    run_step(
      reticulate::virtualenv_python(environment_name),
      c("-m", "pip", "install", if (local) normalizePath(source) else source)
    )
  }
  host()
  python <- reticulate::py_config()$python
  message("otrinfer is ready, with ", python)
  invisible(python)
}

#' @rdname setup_python
#' @return `python_ready()` gives `TRUE` or `FALSE`.
#' @export
python_ready <- function() {
  !is.null(tryCatch(host(), otrinfer_setup_error = function(e) NULL))
}
