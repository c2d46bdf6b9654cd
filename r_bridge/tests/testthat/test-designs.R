needs_python()

test_that("strata are named as a formula or as text, and shorten an interval", {
  trial <- make_trial(400)
  trial$y <- trial$y + 3 * (trial$g == "west") + 2 * trial$flag
  fit <- quick(data = trial, strata = ~ g + flag)
  expect_same(fit, quick(data = trial, strata = c("g", "flag")))
  expect_same(quick(data = trial, strata = g), quick(data = trial, strata = trial$g))
  expect_lt(arm_effects(fit)$std.error, 0.6 * arm_effects(quick(data = trial))$std.error)
  expect_output(print(fit), "6, by g \\+ flag")
})

test_that("checks() lists what passed, and a warning is in R's words", {
  table <- checks(quick())
  expect_true(all(table$passed) && "arms" %in% table$check)
  expect_output(print(table), "passed")
  trial <- make_trial(600)
  lost <- stats::rexp(600, exp(trial$x) / 4)
  trial <- transform(trial, time = pmin(exp(y), lost), seen = exp(y) < lost)
  expect_warning(
    quick(Surv(time, seen) ~ x, data = trial, horizon = 1), "formula_censoring = ~ x"
  )
})

test_that("a mids is pooled as mice pools it", {
  skip_if_not_installed("mice")
  gappy <- transform(make_trial(300)[c("y", "x", "a")], x = replace(x, 1:60, NA))
  imputed <- mice::mice(gappy, m = 3, maxit = 1, seed = 1, printFlag = FALSE)
  frames <- mice::complete(imputed, "all")
  fit <- otr_value(y ~ x, a ~ 1, imputed, repeats = 2, seed = 1)
  each <- do.call(rbind, lapply(frames, function(one) arm_effects(quick(data = one))))
  theirs <- mice::pool.scalar(each$estimate, each$std.error^2, n = 300)
  expect_equal(
    unlist(arm_effects(fit)[c("estimate", "std.error", "df", "fmi")]),
    with(theirs, c(estimate = qbar, std.error = sqrt(t), df = df, fmi = fmi))
  )
  expect_same(fit, quick(data = frames))
  expect_same(update(fit, maximize = FALSE), quick(data = frames, maximize = FALSE))
  expect_output(print(fit), "impute")

  restored <- unserialize(serialize(fit, NULL))
  expect_equal(subgroups(restored, ~ x > 0)$fmi, subgroups(fit, ~ x > 0)$fmi)
  expect_equal(nrow(subgroup_effects(fit, ~ I(x > 0))), 3)
  for (rule in list(learn_rule(fit), rule_tree(fit))) {
    expect_equal(predict(rule, data.frame(x = c(-1.5, 1.5))), 0:1)
    expect_refusal(predict(rule), "keeps no rows")
  }
  expect_refusal(predict(fit), "cannot be pooled")
  expect_refusal(compare_rules(fit, function(rows) rows$x > 0), "R function")
})

test_that("each imputation's column of class Surv is its own", {
  skip_if_not_installed("survival")
  one <- transform(make_trial(300), time = exp(y), seen = TRUE)
  frames <- lapply(c(1, 2), function(factor) {
    frame <- transform(one, time = factor * time)
    frame$outcome <- survival::Surv(frame$time, frame$seen)
    frame
  })
  fits <- lapply(frames, function(frame) quick(outcome ~ x, data = frame, horizon = 2))
  pooled <- quick(outcome ~ x, data = frames, horizon = 2)
  expect_equal(coef(pooled), (coef(fits[[1]]) + coef(fits[[2]])) / 2)
})

test_that("a fit stored in format 4 opens whole, with its imputations and strata", {
  stored <- readRDS(test_path("stored", "fit_format_4.rds"))
  expect_identical(stored$format, 4L)
  expect_output(print(stored), "pooled by Rubin")
  expect_equal(
    expect_silent(report_table(stored, 0.9))$std.error, report_table(stored)$std.error
  )
})
