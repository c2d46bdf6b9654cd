needs_python()

trial <- make_trial()
trial$a <- c("usual", "new")[trial$a + 1]
fit <- quick(y ~ x + count, data = trial, reference = "usual")
tree <- rule_tree(fit)
rule <- learn_rule(fit)

test_that("the formatted table has the report's figures, and kable shows them", {
  report <- report_table(fit, 0.9)
  cells <- format(report, digits = 4)
  expect_identical(
    cells[["Adjusted (90% CI)"]],
    sprintf("%.4f (%.4f to %.4f)", report$estimate, report$conf.low, report$conf.high)
  )
  crude <- tapply(trial$y, trial$a, mean)[c("usual", "new")]
  expect_identical(cells$Crude[1:2], sprintf("%.4f", crude))
  usual <- format(report_table(fit))
  expect_identical(format(report_table(unserialize(serialize(fit, NULL)))), usual)
  shown <- strsplit(knitr::kable(usual)[3], "|", fixed = TRUE)[[1]]
  expect_identical(trimws(shown[-1]), unlist(usual[1, ], use.names = FALSE))
  report$estimate <- 0
  expect_named(format(report), names(report))
})

test_that("the report is written where R is, with a rule and subgroups", {
  skip_if_not(reticulate::py_module_available("matplotlib"))
  dir.create(folder <- tempfile())
  before <- setwd(folder)
  on.exit(setwd(before))
  against_new <- subgroup_effects(fit, ~ g + flag, reference = "new")
  write_report(fit, "a.md", rule = tree, subgroups = against_new)
  text <- paste(readLines("a.md"), collapse = " ")
  for (words in c("honest value", "against a = new", format(report_table(fit))[3, 4])) {
    expect_match(text, words, fixed = TRUE)
  }
  write_report(fit, "a.md", rule = rule, subgroups = ~ I(x > 0))
  expect_match(paste(readLines("a.md"), collapse = " "), "against a = usual.*Does it pay")
  expect_refusal(write_report(fit, "a.md", subgroups = against_new[1:2, ]), "changed")
  expect_refusal(write_report(fit, "a.pdf"), "docx")
})

test_that("augment adds what predict gives", {
  trial$x[3] <- NA
  gappy <- quick(data = trial, missing = "drop")
  added <- augment(gappy)
  expect_identical(added[names(trial)], trial)
  expect_identical(added$.arm, predict(gappy))
  expect_identical(which(is.na(added$.contrast)), 3L)
  new <- trial[4:9, ]
  expect_identical(augment(rule, new)$.contrast, predict(rule, new, "contrast"))
  expect_identical(augment(tree, newdata = new)$.arm, predict(tree, new))
  three <- suppressWarnings(augment(quick(treat = g ~ 1)))
  expect_identical(tail(names(three), 2), c(".contrast.south", ".contrast.west"))
  expect_refusal(augment(tree), "holds no data")
  expect_refusal(augment(tree, added[4:9, ]), "already have the column .arm")
})

test_that("autoplot draws what plot does", {
  skip_if_not_installed("ggplot2")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  report <- ggplot2::autoplot(fit, "report", main = "Mine")
  expect_equal(rev(ggplot2::layer_data(report, 3)$x), report_table(fit)$estimate[1:3])
  expect_identical(report$labels$title, "Mine")
  timed <- quick(Surv(exp(y / 3)) ~ x, horizon = 1.5)
  other <- quick(y ~ x + count, data = trial[-(1:100), ])
  kinds <- c("contrast", "decision", "overlap", "compare", "sensitivity", "budget")
  plots <- c(lapply(kinds, ggplot2::autoplot, object = fit), list(
    ggplot2::autoplot(fit, along = count), ggplot2::autoplot(fit, "confounding"),
    ggplot2::autoplot(timed, "survival"), ggplot2::autoplot(tree),
    ggplot2::autoplot(rule), ggplot2::autoplot(rule, "importance"),
    ggplot2::autoplot(subgroup_effects(timed, ~g, scale = "ratio")),
    ggplot2::autoplot(suppressWarnings(validate_rule(other, tree)))
  ))
  for (each in plots) expect_silent(print(each))
  expect_refusal(ggplot2::autoplot(report_table(fit)), "subgroups or horizons")
})
