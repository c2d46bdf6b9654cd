needs_python <- function() {
  testthat::skip_if_not(otrinfer::python_ready(), "otrinfer is not in Python")
}

make_trial <- function(n = 200) {
  set.seed(1)
  trial <- data.frame(
    x = stats::runif(n, -2, 2), a = stats::rbinom(n, 1, 0.5),
    g = sample(c("north", "south", "west"), n, TRUE),
    count = stats::rpois(n, 5), flag = stats::runif(n) < 0.5
  )
  trial$y <- sin(trial$x) + trial$a * trial$x + stats::rnorm(n, sd = 0.5)
  trial$a2 <- stats::rbinom(n, 1, 0.5)
  trial$final <- trial$y + trial$a2 * trial$y + stats::rnorm(n, sd = 0.5)
  trial
}

quick <- function(outcome = y ~ x, treat = a ~ 1, data = make_trial(), ...) {
  otrinfer::otr_value(outcome, treat, data, repeats = 2, seed = 1, ...)
}

figures <- function(fit) {
  c(fit$estimate, fit$std_error, stats::confint(fit, kind = "conservative"))
}

expect_same <- function(left, right) {
  testthat::expect_equal(figures(left), figures(right), tolerance = 1e-10)
}

expect_refusal <- function(call, pattern) {
  testthat::expect_error(call, pattern, class = "otrinfer_error")
}

# What a new R process prints. Its output is piped, as a stray worker needs.
in_new_r <- function(code, ...) {
  script <- tempfile(fileext = ".R")
  writeLines(c("library(otrinfer)", code), script)
  libraries <- paste(.libPaths(), collapse = .Platform$path.sep)
  variables <- c(R_LIBS = libraries, R_TESTS = "", ...)
  said <- system2(file.path(R.home("bin"), "Rscript"), shQuote(script),
    stdout = TRUE, stderr = TRUE, timeout = 200,
    env = paste0(names(variables), "=", shQuote(variables))
  )
  paste(said, collapse = "\n")
}
