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
    boxes = ggplot2::geom_label(worded, data, size = 3),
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

# Columns of text, padded to line up in a font of fixed width.
aligned <- function(columns) {
  padded <- lapply(columns, function(column) {
    format(gsub("\n", " ", column$texts, fixed = TRUE), justify = "right")
  })
  do.call(paste, c(padded, sep = "  "))
}

# A forest's columns label a second axis, and the numbers at risk join the ticks.
as_axes <- function(chart) {
  forest <- chart$forest
  foot <- chart$foot
  across <- named_axis(ggplot2::scale_x_continuous, chart$x_names)
  if (length(forest$ticks) > 0) {
    across <- ggplot2::scale_x_continuous(
      breaks = forest$ticks, labels = forest$tick_names
    )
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
  beside <- ggplot2::waiver()
  if (!is.null(forest)) beside <- ggplot2::dup_axis(labels = aligned(forest$columns))
  ends <- c(-0.5, length(chart$y_names) - 0.5)
  list(across, named_axis(
    ggplot2::scale_y_continuous, chart$y_names,
    sec.axis = beside, limits = ends
  ))
}

as_ggplot <- function(chart, titles) {
  upright <- paste(strwrap(chart$y_label, 36), collapse = "\n")
  own <- list(main = chart$title, xlab = chart$x_label, ylab = upright)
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
      axis.text.y.right = ggplot2::element_text(family = "mono", size = 7),
      axis.line.y.right = ggplot2::element_blank(),
      axis.ticks.y.right = ggplot2::element_blank()
    )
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
