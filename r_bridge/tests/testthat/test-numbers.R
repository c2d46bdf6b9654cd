needs_python()

# Python reads the data from a file, so that nothing passes through the bridge.
in_python <- function(data, expression) {
  file <- tempfile(fileext = ".csv")
  exact <- lapply(data, function(x) if (is.double(x)) sprintf("%.17g", x) else x)
  write.csv(exact, file, row.names = FALSE, quote = FALSE)
  code <- paste(
    "import sys, pandas; from otrinfer import *",
    "data = pandas.read_csv(sys.argv[1])",
    paste("fit =", expression),
    "print(fit.estimate, fit.std_error, *fit.conf_int(), *fit.compare()['gain'])",
    sep = "\n"
  )
  python <- reticulate::py_config()$python
  scan(text = system2(python, shQuote(c("-c", code, file)), TRUE), quiet = TRUE)
}

in_r <- function(fit) {
  c(fit$estimate, fit$std_error, confint(fit), compare_rules(fit)$gain)
}

test_that("one stage gives Python's numbers for the same seed", {
  trial <- make_trial()
  fit <- otr_value(y ~ s(x) + g, a ~ x, trial,
    method = smoothing(c0 = 0.02, tie = "variance"), seed = 7
  )
  expect_equal(in_r(fit), tolerance = 1e-12, in_python(trial, paste(
    "otr_value('y ~ s(x) + g', 'a ~ x', data, seed=7,",
    "method=Smoothing(c0=0.02, tie='variance'))"
  )))
})

test_that("two stages give Python's numbers for the same seed", {
  trial <- make_trial(400)
  trial$a2[trial$count <= 3] <- NA
  stages <- list(stage(~x, a ~ 1), stage(~y, a2 ~ 1, eligible = ~ count > 3))
  fit <- dtr_value(~final, stages, trial, maximize = FALSE, seed = 7)
  expect_equal(in_r(fit), tolerance = 1e-12, in_python(trial, paste(
    "dtr_value('final', [Stage('~ x', 'a ~ 1'), Stage('~ y', 'a2 ~ 1',",
    "eligible='count > 3')], data, maximize=False, seed=7)"
  )))
  expect_identical(is.na(predict(fit, stage = 2)), trial$count <= 3)
})

test_that("folds, weights and clusters give the reference's numbers", {
  source(system.file("reference.R", package = "otrinfer"), local = TRUE)
  trial <- transform(make_trial(), site = rep(1:50, 4), w = count + 1)
  folds <- rbind(trial$site %% 4, trial$site %/% 2 %% 4)
  fit <- otr_value(y ~ x, a ~ x, trial,
    folds = folds, weights = ~w, cluster = "site"
  )
  only <- list(
    outcome = ~x, propensity = ~x, treatment = "a", treated = 1,
    eligible = rep(TRUE, 200)
  )
  expected <- suppressWarnings(otr_reference(trial$y, list(only), trial, folds,
    weights = trial$w, cluster = trial$site
  ))
  shared <- c("estimate", "std_error", "scores")
  expect_equal(unclass(fit)[shared], expected[shared], tolerance = 1e-6)
})

test_that("set.seed() fixes the result", {
  trial <- make_trial()
  estimates <- sapply(c(1, 1, 2), function(seed) {
    set.seed(seed)
    coef(otr_value(y ~ x, a ~ 1, trial, repeats = 2))
  })
  expect_identical(duplicated(unname(estimates)), c(FALSE, TRUE, FALSE))
})

test_that("each method reaches its Python class with its settings", {
  methods <- list(
    Subagging = subagging(3), Online = online(60, 5),
    SampleSplit = sample_split(), PlugIn = plug_in()
  )
  for (name in names(methods)) {
    fit <- otr_value(y ~ x, a ~ 1, make_trial(), method = methods[[name]])
    expect_identical(fit$record$method, name)
    expect_equal(unlist(fit$record$settings), unlist(methods[[name]][-1]))
    expect_refusal(confint(fit, kind = "conservative"), "smoothing\\(\\)")
  }
})

test_that("a learner can come from Python", {
  skip_if_not(reticulate::py_module_available("sklearn"))
  linear <- reticulate::import("sklearn.linear_model")$LinearRegression()
  expect_same(quick(learner = linear), quick())
})

test_that("ACTG175 is the frame that R reads from the file", {
  file <- Sys.getenv("OTRINFER_ACTG175")
  skip_if_not(nzchar(file), "OTRINFER_ACTG175 is not set")
  expect_identical(load_actg175(), read.table(file, header = TRUE))
})
