needs_python()
skip_if_not_installed("survival")

lung <- survival::lung
timed <- function(outcome, data = lung, ...) {
  otr_value(outcome, sex ~ 1, data, horizon = 300, repeats = 2, seed = 1, ...)
}
fit <- timed(Surv(time, status) ~ age)

test_that("each arm's value is near its Kaplan-Meier figure", {
  curves <- survival::survfit(survival::Surv(time, status) ~ sex, lung)
  means <- summary(curves, rmean = 300)$table[, "rmean"]
  expect_equal(report_table(timed(Surv(time, status) ~ 1))$estimate[1:2], unname(means),
    tolerance = 1e-3
  )
  pdf(NULL)
  on.exit(dev.off())
  expect_length(plot(fit, "survival")$layers, 5)
})

test_that("a prefix, and a column of class Surv, are the same outcome", {
  expect_same(timed(survival::Surv(time, status == 2) ~ age), fit)
  packed <- lung[c("age", "sex")]
  packed$end <- survival::Surv(lung$time, lung$status)
  expect_same(timed(end ~ ., packed), fit)
  staged <- dtr_value(~end, list(stage(~age, sex ~ 1)), packed,
    horizon = 300, repeats = 2, seed = 1
  )
  expect_same(staged, fit)
  expect_identical(predict(unserialize(serialize(staged, NULL))), predict(fit))
  packed$end <- survival::Surv(0 * lung$time, lung$time, lung$status)
  expect_refusal(timed(end ~ age, packed), "start-stop")
  packed$end <- survival::Surv(lung$time, factor(lung$inst %% 3))
  expect_refusal(timed(end ~ age, packed), "competing")
})

test_that("gaps and missing outcomes stay in", {
  gappy <- timed(Surv(time, status) ~ meal.cal,
    missing = "indicator", formula_censoring = ~age
  )
  expect_identical(nobs(gappy), nrow(lung))
  expect_false(anyNA(predict(gappy, data.frame(meal.cal = c(NA, 900)))))
  expect_false(anyNA(predict(gappy, data.frame(meal.cal = NA))))
  lost <- quick(wt.loss ~ age, sex ~ 1, lung, formula_missing = ~ log(time))
  expect_output(print(lost), "missing at\\s+random")
})
