# Finding, making and choosing the Python that holds otrinfer.

environment_name <- "r-otrinfer"

# Whatever starts Python first, such as an import of scikit-learn, must start ours.
.onLoad <- function(libname, pkgname) try(point_to_python(), silent = TRUE)

is_managed <- function() identical(Sys.getenv("RETICULATE_PYTHON"), "managed")

environment_folder <- function() {
  path.expand(file.path(reticulate::virtualenv_root(), environment_name))
}

# What setup_python() last installed, for the environments that reticulate manages.
requirements_file <- function() {
  file.path(tools::R_user_dir("otrinfer", "config"), "requirements.txt")
}

# Helpers that only later releases of reticulate have.
from_reticulate <- function(name) {
  tryCatch(getExportedValue("reticulate", name), error = function(e) NULL)
}

# Tell reticulate where otrinfer is. Returns the Python to check, or "".
point_to_python <- function() {
  chosen <- Sys.getenv("RETICULATE_PYTHON")
  if (reticulate::py_available()) {
    return("")
  }
  if (is_managed()) {
    declare <- from_reticulate("py_require")
    if (!is.null(declare) && file.exists(requirements_file())) {
      declare(readLines(requirements_file()), python_version = ">=3.10,<3.15")
    }
  } else if (!nzchar(chosen) && reticulate::virtualenv_exists(environment_name)) {
    reticulate::use_virtualenv(environment_folder(), required = FALSE)
    chosen <- reticulate::virtualenv_python(environment_folder())
  }
  chosen
}

choice_problem <- function(chosen) {
  if (!is_managed()) {
    if (nzchar(chosen)) python_problem(executable(chosen))
  } else if (is.null(from_reticulate("py_require"))) {
    "RETICULATE_PYTHON is \"managed\", which needs reticulate 1.41 or later."
  }
}

# reticulate also takes a path with ~, and the folder that holds the executable.
executable <- function(python) {
  python <- path.expand(python)
  if (!dir.exists(python)) {
    return(python)
  }
  names <- c("python", "python.exe", "bin/python", "Scripts/python.exe")
  inside <- file.path(sub("[/\\\\]+$", "", python), names)
  c(inside[utils::file_test("-f", inside)], inside)[1]
}

# What a Python prints for some code, or NULL if it does not run.
python_says <- function(python, code) {
  tryCatch(
    system2(python, c("-c", shQuote(paste("import sys;", code))), TRUE, FALSE),
    error = function(e) NULL, warning = function(w) NULL
  )
}

# The first release of reticulate that supports a version of Python.
reticulate_needed <- function(version) {
  if (version >= "3.13") "1.40" else if (version >= "3.12") "1.34" else "1.28"
}

has_otrinfer <- function(python) {
  # The working directory does not count, since it may be a clone of the source.
  code <- paste(
    "sys.path = [x for x in sys.path if x]; import importlib.util as u;",
    "print(u.find_spec('otrinfer') is not None)"
  )
  identical(python_says(python, code), "True")
}

# reticulate prefers an environment in the project's folder to the one that
# setup_python() made. Ours is used if the project's does not have otrinfer.
prefer_to_project_environment <- function() {
  is_chosen <- any(nzchar(Sys.getenv(c("RETICULATE_PYTHON", "RETICULATE_PYTHON_ENV"))))
  if (is_chosen || !reticulate::virtualenv_exists(environment_name)) {
    return(invisible())
  }
  folders <- Filter(dir.exists, c("venv", "virtualenv", ".venv", ".virtualenv"))
  if (length(folders) > 0 && !has_otrinfer(executable(folders[1]))) {
    reticulate::use_virtualenv(environment_folder(), required = TRUE)
  }
}

# Why this Python cannot be used, or NULL.
python_problem <- function(python) {
  said <- python_says(python, "print('%d.%d' % sys.version_info[:2])")
  version <- numeric_version(as.character(said), strict = FALSE)
  bridge <- utils::packageVersion("reticulate")
  if (length(version) != 1 || is.na(version)) {
    paste0(python, " does not run as Python.")
  } else if (version < "3.10" || version >= "3.15") {
    paste0(python, " is Python ", version, ", and otrinfer needs 3.10 to 3.14.")
  } else if (bridge < reticulate_needed(version)) {
    paste0(
      python, " is Python ", version, ", which reticulate ", bridge,
      " cannot start. Use Python 3.10 or 3.11, or update reticulate to ",
      reticulate_needed(version), " or later."
    )
  }
}

# The Pythons on the path, and then those that reticulate or pyenv knows.
known_pythons <- function() {
  starter <- from_reticulate("virtualenv_starter")
  roots <- c(Sys.getenv("PYENV_ROOT"), "~/.pyenv")
  unique(Filter(nzchar, c(
    Sys.which(c("python3", paste0("python3.", 14:10), "python")),
    if (!is.null(starter)) starter(all = TRUE)$path,
    rev(Sys.glob(file.path(roots, "versions", "3.*", "bin", "python")))
  )))
}

usable_python <- function(python) {
  if (!is.null(python)) {
    problem <- python_problem(executable(python))
    if (!is.null(problem)) setup_problem(problem, " Give another as `python`.")
    return(executable(python))
  }
  found <- Find(function(each) is.null(python_problem(each)), known_pythons())
  if (!is.null(found)) {
    return(found)
  }
  message("No suitable Python was found, so reticulate will install one.")
  tryCatch(reticulate::install_python("3.11:latest"), error = function(e) {
    setup_problem(
      "Python could not be installed: ", conditionMessage(e),
      "\nInstall Python 3.11, and give its path as `python`."
    )
  })
}

# R puts the system's libraries first. A Python from pyenv would then load the
# system's libpython in place of its own, and lose ssl, which pip needs.
own_libraries <- function(python) {
  if (Sys.info()[["sysname"]] != "Linux") {
    return(character())
  }
  own <- python_says(python, "print(sys.base_prefix + '/lib')")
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

# venv leaves an environment's old interpreter in place unless it is cleared.
make_environment <- function(python) {
  folder <- environment_folder()
  base <- function(each) python_says(each, "print(sys.base_prefix, sys.hexversion)")
  if (reticulate::virtualenv_exists(folder)) {
    own <- reticulate::virtualenv_python(folder)
    suits <- is.null(python) || identical(base(usable_python(python)), base(own))
    if (suits && is.null(python_problem(own))) {
      return(own)
    }
    running <- if (reticulate::py_available()) reticulate::py_config()$python else ""
    if (startsWith(running, folder)) {
      setup_problem("The environment is in use. Restart R, and run this again.")
    }
  }
  run_step(usable_python(python), c("-m", "venv", "--clear", folder))
  reticulate::virtualenv_python(folder)
}

source_requirement <- function(source) {
  if (file.exists(source)) {
    path <- sub("^/", "", normalizePath(source, "/"))
    paste0("otrinfer[word] @ file:///", utils::URLencode(path, repeated = TRUE))
  } else if (startsWith(source, "git+")) {
    paste("otrinfer[word] @", source)
  } else {
    setup_problem(source, " is neither a folder, a file nor a git+ URL.")
  }
}

declare_requirements <- function(own, packages) {
  file <- requirements_file()
  earlier <- if (file.exists(file)) readLines(file) else character()
  if (!is.null(own)) earlier <- earlier[!grepl("^otrinfer(\\[.*\\])? @", earlier)]
  dir.create(dirname(file), showWarnings = FALSE, recursive = TRUE)
  writeLines(unique(c(own, earlier, packages)), file)
}

install_requirements <- function(own, packages, python) {
  chosen <- Sys.getenv("RETICULATE_PYTHON")
  only_extras <- is.null(own) && nzchar(chosen)
  target <- if (only_extras) executable(chosen) else make_environment(python)
  pip <- c("-m", "pip", "install")
  # pip would keep a copy from another source that has the same version number.
  if (!is.null(own)) run_step(target, c(pip, "--force-reinstall", "--no-deps", own))
  run_step(target, c(pip, if (!is.null(own)) own, packages))
  if (!nzchar(chosen) && !reticulate::py_available()) {
    reticulate::use_virtualenv(environment_folder(), required = TRUE)
  } else if (!is.null(own) && !is.null(state$host)) {
    message("Python is already running. Restart R to use what was installed.")
  }
}

#' Set up or check the Python side
#'
#' With `source`, this installs the Python package into a virtual environment
#' named `r-otrinfer`, which later sessions find by themselves. Then it checks
#' that the package loads, and says what is wrong if it does not.
#'
#' The environment variable `RETICULATE_PYTHON` takes precedence, if it is set.
#' If it is `"managed"`, reticulate makes the environment, and `source` and
#' `packages` are noted in [tools::R_user_dir()] for later sessions.
#'
#' @param source The folder of a clone of otrinfer, a wheel, or a URL that
#'   begins with `git+`. Leave it out just to check, or to add `packages`.
#' @param python The Python from which to make the environment. One that was
#'   made from another Python is made again. By default a suitable one is looked
#'   for, and [reticulate::install_python()] installs one if there is none.
#' @param packages More Python packages to install, such as `"scikit-learn"`.
#' @return The path of the Python in use, invisibly. A problem is an error of
#'   class `otrinfer_setup_error`.
#' @examples
#' try(setup_python())
#' @export
setup_python <- function(source = NULL, python = NULL, packages = NULL) {
  own <- if (!is.null(source)) source_requirement(source)
  if (!is.null(python) && (is.null(own) || is_managed())) {
    why <- if (is_managed()) "reticulate manages Python" else "there is no `source`"
    caution("`python` is not used, because ", why, ".")
    python <- NULL
  }
  if (length(c(own, packages)) > 0) {
    if (is_managed()) {
      declare_requirements(own, packages)
    } else {
      install_requirements(own, packages, python)
    }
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
  if (!is.null(state$host)) {
    return(TRUE)
  }
  # Left to itself, reticulate would download a Python that lacks otrinfer.
  offline <- c(UV_OFFLINE = "1", RETICULATE_MINICONDA_ENABLED = "FALSE")
  if (!is_declared()) offline["RETICULATE_USE_MANAGED_VENV"] <- "no"
  with_variables(offline, {
    (reticulate::py_available() || is_declared() || is_installed()) &&
      !is.null(tryCatch(host(), otrinfer_setup_error = function(e) NULL))
  })
}

# Whether otrinfer is among the requirements of an environment that reticulate manages.
is_declared <- function() {
  declared <- from_reticulate("py_require")
  !is.null(declared) && any(startsWith(as.character(declared()$packages), "otrinfer"))
}

# Whether the Python that would start has otrinfer. This does not start it.
is_installed <- function() {
  chosen <- point_to_python()
  if (is_managed()) {
    return(is_declared())
  }
  if (nzchar(chosen)) {
    return(has_otrinfer(executable(chosen)))
  }
  found <- tryCatch(
    suppressWarnings(reticulate::py_discover_config("otrinfer")$python),
    error = function(e) NULL
  )
  !is.null(found) && has_otrinfer(found)
}

with_variables <- function(values, code) {
  before <- Sys.getenv(names(values), NA, names = TRUE)
  on.exit({
    Sys.unsetenv(names(before)[is.na(before)])
    if (!all(is.na(before))) do.call(Sys.setenv, as.list(before[!is.na(before)]))
  })
  do.call(Sys.setenv, as.list(values))
  code
}
