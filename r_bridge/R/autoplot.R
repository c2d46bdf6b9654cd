# aes() of some columns, by their names.
mapped <- function(...) do.call(ggplot2::aes, lapply(list(...), as.name))

rectangles <- function(data, ...) {
  corners <- mapped(xmin = "x", xmax = "x2", ymin = "y", ymax = "y2")
  ggplot2::geom_rect(corners, data, ...)
}

as_geom <- function(layer) {
  look <- look_of(layer)
  data <- data.frame(Filter(length, layer[c("x", "y", "x2", "y2", "texts")]))
  at <- mapped(x = "x", y = "y")
  worded <- mapped(x = "x", y = "y", label = "texts")
  width <- look$lwd / 3
  switch(layer$kind,
    contour = ,
    line = ggplot2::geom_path(at, data,
      colour = look$col, linetype = look$lty, linewidth = width, na.rm = TRUE
    ),
    labels = ggplot2::geom_text(worded, data, size = 3),
    boxes = ggplot2::geom_label(worded, data,
      size = 3, fill = "white", colour = "black"
    ),
    frame = ggplot2::geom_blank(at, data),
    rings = ,
    dots = ,
    marks = ggplot2::geom_point(at, data,
      colour = look$col, shape = look$pch, size = if (layer$kind == "dots") 0.5 else 2,
      na.rm = TRUE
    ),
    band = ggplot2::geom_polygon(at,
      data.frame(x = c(data$x, rev(data$x)), y = c(data$y, rev(data$y2))),
      alpha = 0.13, fill = "black"
    ),
    bins = rectangles(data, fill = look$col),
    hatched = rectangles(data, fill = NA, colour = "black"),
    level = ggplot2::geom_hline(yintercept = data$y, linetype = 3),
    limits = ggplot2::geom_vline(xintercept = data$x, linetype = 3),
    ggplot2::geom_segment(mapped(x = "x", y = "y", xend = "x2", yend = "y2"), data,
      colour = look$col, linewidth = width, na.rm = TRUE
    )
  )
}

# Each layer keeps its own look, so the legend comes from a layer that draws nothing.
as_legend <- function(chart) {
  shown <- Filter(function(layer) !is.null(layer$label), chart$layers)
  if (length(shown) == 0) {
    return(NULL)
  }
  look <- do.call(rbind, lapply(shown, look_of))
  keys <- data.frame(x = NA_real_, y = NA_real_, key = factor(seq_along(shown)))
  at <- mapped(x = "x", y = "y", colour = "key")
  style <- list(linetype = look$lty, linewidth = pmin(look$lwd, 6) / 3, shape = look$pch)
  list(
    ggplot2::geom_point(at, keys, na.rm = TRUE),
    ggplot2::geom_path(at, keys, na.rm = TRUE),
    ggplot2::scale_colour_manual(NULL,
      values = look$col, labels = vapply(shown, `[[`, "", "label"),
      guide = ggplot2::guide_legend(override.aes = style, ncol = 2)
    )
  )
}

named_axis <- function(scale, names, ...) {
  if (length(names) > 0) scale(breaks = seq_along(names) - 1, labels = names, ...)
}

# A forest's columns of text, to the right of its intervals. They are a layer and not
# axis labels, so that no theme can disturb them. They are sized for a figure 7 inches
# wide, of which the intervals get at least a third.
forest_columns <- function(chart) {
  columns <- lapply(chart$forest$columns, `[[`, "texts")
  longest <- function(texts) max(nchar(unlist(strsplit(texts, "\n")), "width"), 0)
  letters <- vapply(columns, longest, 0) + 2
  panel <- 6.6 - min(0.065 * longest(chart$y_names), 2.6)
  points <- min(8.5, (panel - 7 / 3) / sum(letters) * 72 / 0.53)
  inches <- letters * 0.53 * points / 72
  drawn <- axis_range(chart, c("x", "x2"), NULL)
  if (diff(drawn) == 0) drawn <- drawn + c(-1, 1)
  edges <- drawn[2] + diff(drawn) * cumsum(inches) / (panel - sum(inches))
  rows <- seq_along(chart$y_names) - 1
  cells <- data.frame(x = rep(edges, each = length(rows)), y = rows)
  cells$texts <- unlist(columns)
  ticks <- chart$forest$ticks
  names <- chart$forest$tick_names
  if (length(ticks) == 0) names <- format(ticks <- pretty(drawn, 4), trim = TRUE)
  is_inside <- ticks <= drawn[2]
  list(
    ggplot2::geom_text(mapped(x = "x", y = "y", label = "texts"), cells,
      hjust = 1, size = points / ggplot2::.pt, lineheight = 0.9
    ),
    ggplot2::scale_x_continuous(
      breaks = ticks[is_inside], labels = names[is_inside],
      expand = ggplot2::expansion(0.02)
    )
  )
}

# The axes. The numbers at risk join the labels of the ticks.
as_axes <- function(chart) {
  foot <- chart$foot
  across <- if (is.null(chart$forest)) {
    named_axis(ggplot2::scale_x_continuous, chart$x_names)
  } else {
    forest_columns(chart)
  }
  if (!is.null(foot)) {
    rows <- c(list(foot[["x"]], ""), lapply(foot$rows, `[[`, "texts"))
    ticks <- do.call(paste, c(rows, sep = "\n"))
    caption <- paste0(foot$title, ", from the top: ", toString(foot$names))
    return(list(
      ggplot2::scale_x_continuous(breaks = foot[["x"]], labels = ticks),
      ggplot2::labs(caption = caption)
    ))
  }
  ends <- c(-0.5, length(chart$y_names) - 0.5)
  list(across, named_axis(ggplot2::scale_y_continuous, chart$y_names, limits = ends))
}

as_ggplot <- function(chart, titles) {
  upright <- paste(strwrap(chart$y_label, 36), collapse = "\n")
  heading <- paste(strwrap(strsplit(chart$title, "\n")[[1]], 72), collapse = "\n")
  own <- list(main = heading, xlab = chart$x_label, ylab = upright)
  if (length(unused <- setdiff(names(titles), names(own))) > 0) {
    caution("autoplot() does not use ", toString(unused), ". Add a ggplot2 theme.")
  }
  titles <- utils::modifyList(own, titles)
  drawn <- Filter(function(layer) length(c(layer[["x"]], layer[["y"]])) > 0, chart$layers)
  is_tree <- "frame" %in% vapply(chart$layers, `[[`, "", "kind")
  ggplot2::ggplot() +
    lapply(drawn, as_geom) +
    as_legend(chart) +
    as_axes(chart) +
    ggplot2::labs(title = titles$main, x = titles$xlab, y = titles$ylab) +
    (if (is_tree) ggplot2::theme_void() else ggplot2::theme_classic()) +
    ggplot2::theme(
      plot.background = ggplot2::element_rect(fill = "white", colour = NA),
      legend.position = "bottom", plot.title.position = "plot",
      plot.title = ggplot2::element_text(size = 12)
    ) +
    if (!is.null(chart$forest)) {
      ggplot2::theme(axis.title.x = ggplot2::element_text(hjust = 0.1))
    }
}

# plot() offers its chart before it draws, and this takes it.
as_autoplot <- function(plotting) {
  offer <- tryCatch(plotting, otrinfer_chart = identity)
  as_ggplot(offer$chart, offer$titles)
}

offer_chart <- function(chart, ...) {
  offer <- list(chart = chart, titles = list(...))
  signalCondition(structure(offer, class = c("otrinfer_chart", "condition")))
}

#' Plot with ggplot2
#'
#' Where ggplot2 is installed, its `autoplot()` draws whatever `plot()` does, with the
#' same arguments: a fit, a rule, a tree, a validation, or a table of subgroups or
#' horizons.
#'
#' @param object What to draw.
#' @param ... As in its `plot()` method, such as [plot.otr_fit()].
#' @return A ggplot.
#' @examplesIf python_ready() && requireNamespace("ggplot2")
#' fit <- otr_value(len ~ dose, supp ~ 1, ToothGrowth, seed = 1)
#' ggplot2::autoplot(fit, "report")
#' @name autoplot.otr_fit
#' @exportS3Method ggplot2::autoplot
autoplot.otr_fit <- function(object, ...) { # nolint: object_name_linter.
  as_autoplot(plot(object, ...))
}

#' @exportS3Method ggplot2::autoplot
autoplot.otr_rule <- autoplot.otr_fit # nolint: object_name_linter.

#' @exportS3Method ggplot2::autoplot
autoplot.otr_tree <- autoplot.otr_fit # nolint: object_name_linter.

#' @exportS3Method ggplot2::autoplot
autoplot.otr_validation <- autoplot.otr_fit # nolint: object_name_linter.

#' @exportS3Method ggplot2::autoplot
autoplot.otr_table <- function(object, ...) { # nolint: object_name_linter.
  printed <- attr(object, "printed")
  if (is.null(printed$chart) || !identical(printed$of, c(object))) {
    refuse(
      "Only an unchanged table of subgroups or horizons has a plot. For the report, ",
      "use autoplot(fit, \"report\")."
    )
  }
  as_autoplot(plot(object, ...))
}
