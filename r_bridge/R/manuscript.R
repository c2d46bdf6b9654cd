# The table of report_table() carries the paper's table, for format().
with_paper <- function(table, paper) {
  if (!is.null(paper)) attr(table, "printed")$paper <- paper
  table
}

#' The table for a paper, and the written report
#'
#' `format(report_table(fit))` is the main table of a paper, as a data frame of text
#' that `knitr::kable()` shows as it is. Each arm has its rows, events and crude
#' figure, its adjusted estimate, and its difference from the reference and, where
#' that has a meaning, its ratio. `write_report()` writes the methods, tables,
#' figures, warnings and references of the analysis. If it fails, any earlier file is
#' left whole.
#'
#' @param fit A fit from [otr_value()] or [dtr_value()].
#' @param path A file ending in `.docx`, `.html`, `.tex` or `.md`. The last two have
#'   their figures as PNG files in the same folder.
#' @param rule From [learn_rule()], [rule_tree()] or [load_rule()]. One from this fit
#'   comes with its honest figures, and any other is judged as by [validate_rule()].
#' @param subgroups The variables of [subgroup_effects()], or its table.
#' @param level The confidence level.
#' @param x A table from [report_table()]. Any other, or one that was changed, is
#'   formatted as a plain data frame.
#' @param digits Decimal places. By default they follow the standard error.
#' @param ... Used only for a plain data frame.
#' @return `write_report()` gives `path`, invisibly.
#' @examplesIf python_ready()
#' fit <- otr_value(len ~ dose, supp ~ 1, ToothGrowth, seed = 1)
#' format(report_table(fit), digits = 1)
#' \donttest{
#' write_report(fit, tempfile(fileext = ".html"), subgroups = ~dose)
#' }
#' @export
write_report <- function(fit, path, rule = NULL, subgroups = NULL, level = 0.95) {
  subgroups <- written_argument("subgroups", environment())
  if (is.data.frame(subgroups)) {
    asked <- attr(subgroups, "printed")$asked
    subgroups <- c(asked, list(estimate = subgroups$estimate))
  } else {
    subgroups <- subgroup_variables(subgroups)
  }
  if (!is.character(path) || length(path) != 1 || is.na(path)) {
    refuse("path must be the name of one file, such as \"results.docx\".")
  }
  # Python need not share R's working directory.
  whole <- file.path(normalizePath(dirname(path), "/", FALSE), basename(path))
  ask("write", list(
    fit = python_fit(fit), path = whole, rule = if (!is.null(rule)) saved_text(rule),
    subgroups = subgroups, level = level
  ))
  invisible(path)
}

#' @rdname write_report
#' @export
format.otr_table <- function(x, digits = NULL, ...) {
  printed <- attr(x, "printed")
  if (is.null(printed$paper) || !identical(printed$of, c(x))) {
    return(format(as.data.frame(x), digits = digits, ...))
  }
  if (is.null(digits)) {
    return(printed$paper$cells)
  }
  ask("paper_cells", list(text = printed$paper$json, digits = digits))
}
