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
  packed$end <- survival::Surv(lung$time, factor(lung$age %% 3))
  expect_refusal(timed(end ~ age, packed), "several kinds of event")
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

packed <- lung[c("age", "sex", "time", "status")]
packed$end <- survival::Surv(lung$time / 2, lung$status)
halved <- function(outcome, data = packed) {
  otr_value(outcome, sex ~ 1, data, horizon = 150, repeats = 2, seed = 1)
}

test_that("the columns that made a Surv column are no covariates", {
  expect_warning(dotted <- halved(end ~ .), "leaves out .*: time, status")
  expect_same(dotted, halved(end ~ age))
  expect_refusal(halved(end ~ age + status), "status, which repeats")
  expect_refusal(subgroups(dotted, ~ time > 100), "time, which repeats")
  expect_refusal(compare_rules(dotted, function(rows) rows$end[, 1] > 50), "A rule")
  expect_match(summary(dotted), "mean time of end without")
})

test_that("update() reads a Surv column anew", {
  narrow <- halved(end ~ age, packed[c("age", "sex", "end")])
  other <- transform(packed, time = rev(time), status = rev(status))[1:200, ]
  expect_same(update(narrow, data = other), halved(end ~ age, packed[1:200, ]))
})

test_that("the survival plot has R's limits, and room for its legend", {
  pdf(NULL)
  on.exit(dev.off())
  band <- plot(fit, "survival")$layers[[1]]
  expect_lte(max(axTicks(2)), 1)
  expect_gt(par("usr")[4], 1.2)
  theirs <- summary(survival::survfit(survival::Surv(time, status) ~ 1, lung,
    subset = sex == 1, conf.type = "log-log"
  ))
  expect_equal(unique(band$y)[-1], theirs$lower)
  expect_equal(unique(band$y2)[-1], theirs$upper)
})
