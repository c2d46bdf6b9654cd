#' otrinfer: the mean outcome under the optimal treatment regime
#'
#' How good would the mean outcome be if everybody got the treatment that is best
#' for them, and how sure are we? The work is done in Python, which
#' [setup_python()] installs once.
#'
#' * Fit with [otr_value()], or with [dtr_value()] for several stages.
#' * Report with [report_table()], [tailoring_gain()] and [arm_effects()], and see
#'   what was checked with [checks()].
#' * Write it up with [write_report()].
#' * Ask who benefits with [subgroup_effects()], [learn_rule()] or [rule_tree()],
#'   and apply the last two with `predict()`. [under_budget()] values budgets.
#' * Hand a rule on with [save_rule()], and check it in another trial with
#'   [load_rule()] and [validate_rule()].
#' * Look further with [compare_rules()], [subgroups()], [confounding()],
#'   [over_time()] and [plot.otr_fit()].
#'
#' `vignette("actg175", "otrinfer")` is a whole analysis, and
#' `vignette(package = "otrinfer")` lists the rest. Adaptive smoothing is Xu
#' and Guo's: see `citation("otrinfer")`. The other estimators are this project's
#' own, and rest on simulation.
#'
#' @name otrinfer-package
#' @aliases otrinfer
#' @docType package
NULL
