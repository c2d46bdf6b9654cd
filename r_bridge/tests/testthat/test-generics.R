needs_python()

fit <- quick()
rule <- learn_rule(fit)
tree <- rule_tree(fit)
checked <- validate_rule(quick(data = make_trial(300)), tree)

test_that("every result has the usual generics", {
  for (result in list(rule, tree, checked, tailoring_gain(fit))) {
    expect_identical(capture.output(summary(result)), capture.output(result))
    expect_identical(rownames(confint(result)), names(coef(result)))
    expect_identical(nrow(glance(result)), 1L)
    expect_s3_class(tidy(result), "data.frame")
  }
  expect_identical(c(nobs(rule), nobs(tree)), c(200L, 200L))
  expect_identical(tidy(arm_effects(fit)), as.data.frame(arm_effects(fit)))
  expect_equal(formula(fit), y ~ x, ignore_formula_env = TRUE)
})

test_that("a confidence level is used or refused, and never dropped", {
  for (result in list(rule, tree)) {
    expected <- result$estimate + c(-1, 1) * qnorm(0.9) * result$std_error
    expect_equal(c(confint(result, "value", level = 0.8)), expected)
    expect_equal(glance(result, conf.level = 0.8)$conf.low, expected[1])
    expect_refusal(glance(result, level = 0.8), "Write conf.level")
    expect_refusal(confint(result, 0.8), "write level")
  }
  expect_refusal(tidy(checked, conf.level = 0.8), "validate_rule")
  expect_refusal(tidy(tailoring_gain(fit), conf.level = 0.8), "tailoring_gain")
  expect_refusal(tidy(arm_effects(fit), conf.level = 0.8), "made the table")
  expect_silent(tidy(arm_effects(fit, level = 0.8), conf.level = 0.8, conf.int = TRUE))
  expect_refusal(tidy(rule, type = "importance"), "Write kind")
})

test_that("confint() says which interval it gives", {
  expect_output(print(confint(fit)), "Wald interval")
  expect_identical(dimnames(confint(fit))[[2]], c("2.5 %", "97.5 %"))
  expect_output(print(report_table(fit)), "higher is better")
})

test_that("a fit keeps its own copy of a data.table", {
  skip_if_not_installed("data.table")
  table <- data.table::as.data.table(make_trial())
  made <- quick(data = table)
  data.table::setkey(table, x)
  data.table::setorder(augment(made), y)
  expect_identical(augment(made)$x, make_trial()$x)
  expect_identical(augment(made)$.arm, predict(made, make_trial()))
})

test_that("the lack-of-fit finding is saved with a fit that was never printed", {
  bent <- transform(make_trial(400), y = y + a * (2 * x^2 - 2))
  stored <- unserialize(serialize(quick(data = bent), NULL))
  expect_output(print(stored), "formula misses")
  expect_output(print(report_table(stored)), "formula misses")
  earlier <- readRDS(test_path("stored", "fit_format_1.rds"))
  expect_output(print(earlier), "not been tested")
})

test_that("common slips get a remedy that works", {
  trial <- make_trial()
  expect_refusal(otr_value(y ~ x, data = trial), "arm ~ 1")
  expect_refusal(otr_value(y ~ x, trial), "second argument")
  expect_refusal(dtr_value(y, list(~x), trial), "otrinfer::stage")
  expect_equal(subgroup_effects(fit, c(g, flag))$n, subgroup_effects(fit, ~ g + flag)$n)
  expect_refusal(compare_rules(fit, ~ case_when(x > 0 ~ 1, TRUE ~ 0)), "ifelse")
  trial$entry <- as.Date("2020-01-01") + seq_len(200)
  expect_refusal(quick(y ~ as.numeric(entry), data = trial), "numeric column")
})

test_that("the censored can be named, and a multi-state Surv gets advice that works", {
  skip_if_not_installed("survival")
  trial <- make_trial(400)
  trial$time <- rexp(400)
  trial$code <- sample(0:2, 400, TRUE)
  timed <- function(outcome, ...) quick(outcome, data = trial, horizon = 1, ...)
  expected <- timed(Surv(time, code) ~ x, cause = 1)
  expect_same(timed(Surv(time, I(code + 1)) ~ x, cause = 2, censored = 1), expected)
  nobody <- timed(Surv(time, I(code + 1)) ~ x, cause = 2, censored = character())
  expect_identical(nobody$record$ending$lost, c(0, 0))
  trial$end <- survival::Surv(trial$time, factor(trial$code, 0:2, c("on", "ill", "dead")))
  expect_refusal(timed(end ~ x), "cause = \"ill\".*censored = \"on\"")
  expect_same(timed(end ~ x, cause = "ill"), expected)
  expect_same(timed(end ~ x, censored = "on"), timed(Surv(time, code > 0) ~ x))
})

test_that("the report gives the value labels of the arms", {
  trial <- make_trial()
  attr(trial$a, "labels") <- c(Placebo = 0, Drug = 1)
  write_report(quick(data = trial), path <- tempfile(fileext = ".md"))
  expect_match(readLines(path), "0 = Placebo, 1 = Drug", all = FALSE)
})

test_that("R and Python share a budget among the same tied people", {
  loaded <- load_rule(test_path("stored", "saved_rule_format_2.json"))
  people <- data.frame(high = c(1, 0, 1, 1, 1, 1))
  expect_warning(arms <- predict(loaded, people), "5 here")
  expect_equal(arms, c(0, 0, 1, 0, 1, 1))
  stored <- readRDS(test_path("stored", "rule_format_3.rds"))
  expect_identical(stored$format, 3L)
  expect_warning(expect_equal(predict(stored, people), arms), "tie at the margin")
})

test_that("a fit stored in format 5 opens whole", {
  stored <- readRDS(test_path("stored", "fit_format_5.rds"))
  expect_identical(stored$format, 5L)
  expect_identical(stored$inputs$censored, 1)
  expect_equal(expect_silent(arm_effects(stored)), arm_effects(update(stored)))
})

test_that("ggplot2's figures are legible, and its stage() still works", {
  skip_if_not_installed("ggplot2")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  boxes <- ggplot2::autoplot(tree)
  is_label <- vapply(boxes$layers, function(x) inherits(x$geom, "GeomLabel"), NA)
  expect_identical(unique(ggplot2::layer_data(boxes, which(is_label))$fill), "white")

  table <- subgroup_effects(fit, ~ g + flag)
  forest <- ggplot2::autoplot(table) + ggplot2::theme_bw()
  cells <- ggplot2::layer_data(forest, length(forest$layers))
  expect_length(unique(cells$x), 4)
  drawn <- range(0, table$conf.low, table$conf.high)
  expect_gt(diff(drawn) / (max(cells$x) - drawn[1]), 1 / 3)

  points <- ggplot2::aes(x, stage(y, after_stat = 2 * y))
  plot <- ggplot2::ggplot(make_trial(), points) + ggplot2::geom_point()
  expect_equal(ggplot2::layer_data(plot)$y, 2 * make_trial()$y)
})

test_that("a title that is too wide for the plotting region stays on the page", {
  grDevices::pdf(path <- tempfile(), 7, 7, compress = FALSE, useKerning = FALSE)
  trial <- transform(make_trial(), a_very_long_name_for_an_outcome = y)
  plot(subgroup_effects(quick(a_very_long_name_for_an_outcome ~ x, data = trial), ~g))
  grDevices::dev.off()
  line <- grep("is better", readLines(path, warn = FALSE), value = TRUE, useBytes = TRUE)
  expect_gte(as.numeric(sub(".* (-?[0-9.]+) -?[0-9.]+ Tm.*", "\\1", line)), 0)
})

test_that("each Python needs a reticulate that can start it", {
  needed <- vapply(c("3.11", "3.12", "3.13"), function(version) {
    otrinfer:::reticulate_needed(numeric_version(version))
  }, "")
  expect_identical(unname(needed), c("1.28", "1.34", "1.40"))
})
