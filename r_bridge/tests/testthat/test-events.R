needs_python()
skip_if_not_installed("survival")

pbc <- survival::pbc[1:312, c("time", "status", "trt", "age", "bili")]
competing <- function(formula, data = pbc, cause = 2, ...) {
  otr_value(formula, trt ~ 1, data,
    cause = cause, horizon = 3000, repeats = 2, seed = 1, ...
  )
}
fit <- competing(Surv(time, status) ~ age + bili)

test_that("a multi-state Surv is the same outcome, as a call and as a column", {
  pbc$end <- factor(pbc$status, 0:2, c("alive", "transplant", "death"))
  expect_same(competing(Surv(time, end) ~ age + bili, pbc, "death"), fit)
  expect_same(competing(Surv(time, factor(status)) ~ age + bili), fit)
  pbc$outcome <- survival::Surv(pbc$time, pbc$end)
  expect_same(competing(outcome ~ age + bili, pbc, "death"), fit)
  alone <- pbc[c("outcome", "trt", "age", "bili")]
  expect_same(competing(outcome ~ ., alone, "death"), fit)
  expect_false(fit$record$maximize)
  expect_refusal(competing(outcome ~ age, pbc, "relapse"), "'transplant', 'death'")
})

test_that("the summary gives the competing risk, also once the fit is saved", {
  expect_match(summary(fit), "Risk of a competing event")
  restored <- unserialize(serialize(fit, NULL))
  expect_identical(summary(restored, level = 0.9), summary(fit, level = 0.9))
  expect_match(summary(restored, level = 0.9), "the fitted rule")
  other <- suppressWarnings(update(fit, cause = 1))
  expect_equal(competing_risk(fit)$estimate[1:2], report_table(other)$estimate[1:2])
})

test_that("results over time are the reports, and the plots draw", {
  table <- over_time(fit, c(2000, 3000))
  expect_equal(table$estimate[1:4], report_table(update(fit, horizon = 2000))$estimate)
  expect_output(print(table), "chosen anew")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_identical(plot(table), plot(fit, "over time", horizons = c(2000, 3000)))
  foot <- plot(fit, "survival")$foot
  curve <- survival::survfit(survival::Surv(time, status > 0) ~ 1, pbc[pbc$trt == 1, ])
  expect_equal(as.numeric(foot$rows[[1]]$texts), summary(curve, foot[["x"]])$n.risk)
})

test_that("an offset gives rates, and survives update()", {
  trial <- transform(make_trial(400), t = stats::runif(400, 0.2, 2))
  trial$y <- stats::rpois(400, 2 * trial$t)
  rates <- quick(y ~ offset(log(t)), data = trial)
  crude <- tapply(trial$y, trial$a, sum) / tapply(trial$t, trial$a, sum)
  expect_equal(report_table(rates)$estimate[1:2], as.vector(crude), tolerance = 1e-3)
  expect_same(update(rates, . ~ . + x), quick(y ~ x + offset(log(t)), data = trial))
})
