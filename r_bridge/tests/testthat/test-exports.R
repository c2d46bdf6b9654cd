needs_python()

trial <- make_trial()
fit <- quick(y ~ x + flag)
reported <- c("reported", "reported.low", "reported.high")

test_that("an exported table has the printed figures, and names the paper's", {
  printed <- unlist(report_table(fit)[3, c("estimate", "conf.low", "conf.high")])
  for (table in list(as.data.frame(compare_rules(fit)), tidy(fit))) {
    expect_equal(unlist(table[1, reported]), printed, ignore_attr = TRUE)
  }
  expect_identical(compare_rules(fit)$paper.estimate[1], fit$estimate)
  expect_match(tidy(fit)$kind, "paper")
})

test_that("a table of subgroups draws its printed figures", {
  pdf(NULL)
  on.exit(dev.off())
  groups <- subgroups(fit, ~flag)
  expect_equal(rev(plot(groups)$layers[[3]]$x), groups$reported)
  expect_identical(plot(fit, "by", along = ~flag), plot(groups))
})

test_that("tidy() ignores what other tidiers take, and not a slip", {
  expect_identical(tidy(fit, effects = "fixed", exponentiate = FALSE), tidy(fit))
  expect_refusal(tidy(fit, conf.levl = 0.9), "conf.levl")
  expect_refusal(tidy(fit, exponentiate = TRUE), "log scale")
})

test_that("mice pools fits by Rubin's rules, and stacked imputations are noticed", {
  skip_if_not_installed("mice")
  gappy <- transform(trial[c("y", "x", "a")], x = replace(x, 1:30, NA))
  imputed <- mice::mice(gappy, m = 3, maxit = 1, seed = 1, printFlag = FALSE)
  fits <- lapply(mice::complete(imputed, "all"), function(one) quick(data = one))
  pooled <- summary(mice::pool(fits))
  estimates <- vapply(fits, coef, 1)
  expect_equal(pooled$estimate, mean(estimates))
  expect_equal(pooled$std.error^2, mean(vapply(fits, vcov, 1)) + 4 / 3 * var(estimates))
  expect_warning(quick(data = mice::complete(imputed, "long")), "stacked imputations")
})

test_that("a guessed treated arm is named in R's words", {
  trial$a <- factor(trial$a, 1:0, c("Active", "Placebo"))
  expect_warning(quick(data = trial, cost = 0.5), "'Placebo'.*treated = 'Active'")
  expect_silent(quick(data = trial, cost = 0.5, treated = "Active"))
})

test_that("padded names and labels come back as the data have them", {
  padded <- transform(trial, a = ifelse(a == 1, "drug ", " control"))
  names(padded)[names(padded) == "a"] <- "a "
  result <- suppressWarnings(quick(y ~ x + flag, data = padded), "otrinfer_warning")
  expect_same(result, fit)
  expect_identical(predict(result), c(" control", "drug ")[1 + predict(fit)])
})

test_that("a misread file is refused with the reader's argument", {
  lines <- capture.output(write.csv(trial[c("y", "x", "a")], row.names = FALSE))
  expect_refusal(quick(data = read.csv(text = chartr(",", ";", lines))), 'sep = ";"')
  expect_refusal(quick(data = read.csv(text = c("Trial,,", lines))), "skip = 1")
})

test_that("an ordinary mistake is answered briefly, in R's terms", {
  expect_refusal(report_table(fit, fit), "^level must .* not an R otr_fit.$")
  expect_refusal(quick(method = smoothing), "with the brackets, not an R function")
  expect_refusal(quick(horizon = as.difftime(5, units = "days")), "not a duration")
  expect_refusal(plot(fit, along = "g"), "^along is 'g'")
  expect_refusal(subgroups(fit), "Name a column")
  expect_refusal(under_budget(fit, 1, prices = 0:1), "no names")
  expect_refusal(confint(fit, 0.9), "level = 0.9")
  expect_refusal(confint(tailoring_gain(fit), 0.9), "level = 0.9")
  expect_identical(
    predict(fit, type = "contrast", se.fit = TRUE),
    predict(fit, type = "contrast", se = TRUE)
  )
})
