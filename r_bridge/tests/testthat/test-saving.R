needs_python()

test_that("a saved fit prints and tidies where there is no Python", {
  fit <- quick(y ~ s(x))
  file <- tempfile(fileext = ".rds")
  saveRDS(fit, file)
  show <- "print(fit); print(confint(fit, kind = 'conservative')); tidy(fit)"
  here <- capture.output(eval(str2expression(show)))
  there <- in_new_r(c("fit <- readRDS(Sys.getenv('FIT'))", show),
    FIT = file, RETICULATE_PYTHON = tempfile()
  )
  expect_identical(there, paste(here, collapse = "\n"))
})

test_that("a fit stored in format 1 opens whole", {
  stored <- readRDS(test_path("stored", "fit_format_1.rds"))
  fresh <- quick(y ~ x + g, data = stored$inputs$data)
  expect_identical(stored$format, 1L)
  expect_equal(confint(stored), confint(fresh))
  # It keeps the conservative limits that it was saved with, at any level.
  saved <- stored$record$conf_int_conservative
  expect_equal(c(confint(stored, kind = "conservative")), saved)
  expect_equal(c(confint(stored, level = 0.95 + 1e-13, kind = "conservative")), saved)
  expect_equal(report_table(stored), report_table(fresh))
  expect_equal(stored$scores, fresh$scores)
  expect_equal(glance(stored), glance(fresh))
  expect_equal(confint(stored, level = 0.8), confint(fresh, level = 0.8))
  expect_output(print(summary(stored, level = 0.8)), "80% conservative")
  expect_identical(expect_silent(predict(stored)), predict(fresh))
  expect_equal(compare_rules(stored), compare_rules(fresh))
})

beside_arms <- function(fit) {
  text <- sub("\n\nThe formula has not been tested.*", "", summary(fit, level = 0.8))
  lines <- strsplit(text, "\n")[[1]]
  lines[!startsWith(lines, "  all on")]
}

test_that("a fit stored in format 2 opens whole", {
  stored <- readRDS(test_path("stored", "fit_format_2.rds"))
  fresh <- quick(y ~ x, g ~ 1, stored$inputs$data)
  expect_identical(stored$format, 2L)
  expect_same(stored, fresh)
  expect_equal(report_table(stored)$conf.high[4:5], report_table(fresh)$conf.high[4:5])
  # Its arms keep the errors that they were saved with.
  expect_equal(report_table(stored)$conf.high[1:3], compare_rules(fresh)$conf.high[2:4])
  expect_equal(beside_arms(stored), beside_arms(fresh))
  contrast <- expect_silent(predict(stored, type = "contrast"))
  expect_equal(contrast, predict(fresh, type = "contrast"))
  expect_warning(arms <- predict(stored), "may be noise.*learn_rule")
  expect_identical(arms, suppressWarnings(predict(fresh)))
})

test_that("a fit stored in format 3 opens whole, with its Surv column", {
  stored <- readRDS(test_path("stored", "fit_format_3.rds"))
  fresh <- quick(end ~ x, data = stored$inputs$data, horizon = 5)
  expect_identical(stored$format, 3L)
  expect_same(stored, fresh)
  expect_equal(beside_arms(stored), beside_arms(fresh))
  contrast <- expect_silent(predict(stored, type = "contrast"))
  expect_equal(contrast, predict(fresh, type = "contrast"))
  expect_warning(arms <- predict(stored), "may be noise.*learn_rule")
  expect_identical(arms, suppressWarnings(predict(fresh)))
})

test_that("a saved fit that no longer reproduces, or is too new, says so", {
  stored <- unserialize(serialize(quick(), NULL))
  stored$estimate <- stored$estimate + 0.01
  expect_warning(predict(stored), "moved", class = "otrinfer_warning")
  stored$format <- 99L
  expect_refusal(print(stored), "later release")
})
