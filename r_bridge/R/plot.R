# How each kind of layer looks. otrinfer/results/plots/layers.py defines the kinds.
looks <- data.frame(
  row.names = c(
    "line", "marks", "dots", "whiskers", "bars", "band", "bins", "hatched",
    "level", "limits", "contour", "rings", "labels"
  ),
  col = paste0("grey", c(0, 0, 50, 0, 75, 85, 75, 0, 0, 0, 60, 0, 0)),
  lty = c(1, 0, 0, 1, 1, 0, 0, 0, 3, 3, 1, 0, 0),
  lwd = c(2, 1, 1, 2, 9, 1, 1, 1, 1, 1, 1, 1, 1),
  pch = c(NA, 19, 20, NA, NA, 15, 15, 7, NA, NA, NA, 1, NA)
)

# The lines and marks of several arms differ in shape, and then in shade.
look_of <- function(layer) {
  look <- looks[layer$kind, ]
  if (layer$style > 0) {
    shape <- layer$style %% 5 + 1
    look$col <- paste0("grey", c(0, 55, 30, 70)[layer$style %/% 5 %% 4 + 1])
    if (layer$kind == "line") look$lty <- c(1, 2, 4, 3, 5)[shape]
    if (layer$kind == "marks") look$pch <- c(19, 15, 17, 6, 18)[shape]
  }
  look
}

# Bands may overlap, so they are see-through wherever the device allows.
band_colour <- function() {
  clear <- isTRUE(grDevices::dev.capabilities("semiTransparency")[[1]])
  if (clear) "#00000022" else "grey85"
}

draw_layer <- function(layer) {
  look <- look_of(layer)
  x <- layer[["x"]]
  y <- layer[["y"]]
  switch(layer$kind,
    contour = ,
    line = graphics::lines(x, y, lwd = look$lwd, lty = look$lty, col = look$col),
    labels = graphics::text(x, y, layer$texts, cex = 0.8, adj = c(0, 0)),
    rings = ,
    marks = graphics::points(x, y, pch = look$pch, col = look$col),
    dots = graphics::points(x, y, pch = look$pch, col = look$col, cex = 0.5),
    band = graphics::polygon(
      c(x, rev(x)), c(y, rev(layer$y2)),
      col = band_colour(), border = NA
    ),
    bins = graphics::rect(x, y, layer$x2, layer$y2, col = look$col, border = NA),
    hatched = graphics::rect(x, y, layer$x2, layer$y2, density = 15),
    level = graphics::abline(h = y, lty = look$lty),
    limits = graphics::abline(v = x, lty = look$lty),
    graphics::segments(
      x, y, layer$x2, layer$y2,
      col = look$col, lwd = look$lwd, lend = "butt"
    )
  )
}

axis_range <- function(chart, parts, names) {
  if (length(names) > 0) {
    return(c(-0.5, length(names) - 0.5))
  }
  range(unlist(lapply(chart$layers, `[`, parts)), na.rm = TRUE)
}

draw_axis <- function(side, names) {
  if (length(names) > 0) {
    # R would leave out names that crowd each other, so they shrink instead.
    room <- if (side == 1) graphics::strwidth(names) else graphics::strheight(names)
    size <- min(0.85, c(0.9, 0.7)[side] / max(room))
    graphics::axis(side, seq_along(names) - 1, names,
      las = 1, cex.axis = size, gap.axis = 0
    )
  } else {
    graphics::axis(side)
  }
}

#' Plot a fit
#'
#' @param x A fit from [otr_value()] or [dtr_value()].
#' @param kind `"contrast"` for the effect along one covariate; `"decision"` for
#'   the smoothed weight beside the recommended rule; `"overlap"` for the
#'   propensities by arm; `"compare"` for the table of [compare_rules()];
#'   `"sensitivity"` for both intervals as `c0` varies; `"report"` for a forest
#'   plot of [report_table()]; `"survival"` for each arm's curve; `"budget"` for
#'   the value against the budget; `"balance"` for [covariate_balance()];
#'   `"confounding"` for the contours of a bound; `"by"` for [subgroups()]; or
#'   `"subgroups"` for the forest plot of [subgroup_effects()].
#' @param stage The decision, for the first three kinds and the balance.
#' @param along The covariate of the contrast plot. By default the first
#'   continuous one. For `"by"`, the column of the subgroups.
#' @param rules As in [compare_rules()].
#' @param prices As in [under_budget()].
#' @param term The difference or gain of [confounding()] to draw.
#' @param benchmark As in [confounding()].
#' @param by,reference,scale As in [subgroup_effects()].
#' @param horizons For the `"over time"` plot, as in [over_time()].
#' @param ... Passed to [title()], as `main`, `xlab` and `ylab` are.
#' @return The labels and coordinates that were drawn, invisibly.
#' @examplesIf python_ready()
#' fit <- otr_value(len ~ dose, supp ~ 1, ToothGrowth, seed = 1)
#' plot(fit)
#' plot(fit, "compare")
#' @export
plot.otr_fit <- function(x, kind = "contrast", stage = 1, along = NULL,
                         rules = NULL, ..., prices = NULL, term = NULL,
                         benchmark = NULL, by = NULL, reference = NULL, scale = NULL,
                         horizons = NULL) {
  prices <- by_arm_argument("prices", environment(), readable(x)$inputs$data)
  along <- column_argument("along", environment(), readable(x)$inputs$data)
  rules <- written_argument("rules", environment())
  chart <- ask("chart", list(
    fit = python_fit(x), kind = kind, stage = stage,
    x = along, rules = as_regimes(rules, x), prices = prices, term = term,
    benchmark = covariate_names(benchmark), reference = reference, scale = scale,
    by = subgroup_variables(written_argument("by", environment())), horizons = horizons
  ))
  draw_chart(chart, ...)
}

# A tree has boxes and no axes.
draw_boxes <- function(chart, ...) {
  offer_chart(chart, ...)
  before <- graphics::par(mar = c(0.5, 0.5, 3, 0.5))
  on.exit(graphics::par(before))
  boxes <- chart$layers[[2]]
  graphics::plot.new()
  graphics::plot.window(chart$layers[[3]][["x"]], chart$layers[[3]][["y"]])
  if (length(boxes$texts) > 1) draw_layer(chart$layers[[1]])
  size <- min(0.8, 0.85 / max(graphics::strwidth(boxes$texts)))
  across <- (graphics::strwidth(boxes$texts, cex = size) + graphics::strwidth("m")) / 2
  up <- (graphics::strheight(boxes$texts, cex = size) + graphics::strheight("m")) / 2
  x <- boxes[["x"]]
  y <- boxes[["y"]]
  graphics::rect(x - across, y - up, x + across, y + up, col = "white")
  graphics::text(x, y, boxes$texts, cex = size)
  draw_titles(chart, ...)
  invisible(chart)
}

# Whether a title stays on the page when it is centred over the plotting region.
title_fits <- function(text) {
  centre <- graphics::grconvertX(0.5, "npc", "nfc")
  room <- 2 * min(centre, 1 - centre) * graphics::par("fin")[1]
  graphics::strwidth(text, "inches") <= 0.98 * room
}

# Centre a title on the whole figure, and shrink it if it is still too wide.
draw_wide_title <- function(text) {
  size <- min(1, 0.96 * graphics::par("fin")[1] / graphics::strwidth(text, "inches"))
  graphics::mtext(text,
    side = 3, line = 1, at = graphics::grconvertX(0.5, "nfc", "user"),
    cex = size * graphics::par("cex")
  )
}

draw_titles <- function(chart, ...) {
  titles <- list(
    main = chart$title, xlab = chart$x_label, ylab = chart$y_label,
    cex.main = 1, font.main = 1
  )
  if (any(c("level", "conf.level") %in% ...names())) {
    refuse("A plot has 95% intervals, or those of its table. Leave out the level.")
  }
  if (!any(endsWith(c(...names(), ""), "main")) && !title_fits(chart$title)) {
    draw_wide_title(chart$title)
    titles$main <- NULL
  }
  do.call(graphics::title, utils::modifyList(titles, list(...)), quote = TRUE)
}

# Names on the left and columns of text on the right, all shrunk to leave the
# intervals a third of the width.
draw_forest <- function(chart, ...) {
  columns <- lapply(chart$forest$columns, `[[`, "texts")
  widths <- vapply(c(list(chart$y_names), columns), function(texts) {
    max(graphics::strwidth(texts, "inches")) + 0.2
  }, 0)
  room <- graphics::par("fin")
  rows <- seq_along(chart$y_names) - 1
  size <- min(0.85, 0.65 * room[1] / sum(widths), 5 * (room[2] - 1.5) / length(rows))
  widths <- size * widths
  before <- graphics::par(mai = c(0.9, widths[1] + 0.1, 0.6, sum(widths[-1]) + 0.1))
  on.exit(graphics::par(before))
  graphics::plot.new()
  graphics::plot.window(axis_range(chart, c("x", "x2"), NULL), c(-0.5, max(rows) + 0.5))
  lapply(chart$layers, draw_layer)
  if (length(chart$forest$ticks) > 0) {
    graphics::axis(1, chart$forest$ticks, chart$forest$tick_names, cex.axis = size)
  } else {
    graphics::axis(1, cex.axis = size)
  }
  edges <- graphics::grconvertX(0:1, "npc", "inches")
  write <- function(texts, inches, side) {
    x <- graphics::grconvertX(inches, "inches", "user")
    graphics::text(x, rows, texts, adj = c(side, 0.5), cex = size, xpd = NA)
  }
  write(chart$y_names, edges[1] - widths[1], 0)
  Map(write, columns, edges[2] + cumsum(widths[-1]), 1)
  draw_titles(chart, ...)
  invisible(chart)
}

draw_chart <- function(chart, ...) {
  offer_chart(chart, ...)
  if (!is.null(chart$forest)) {
    return(draw_forest(chart, ...))
  }
  if (length(chart$y_names) > 0) {
    inches <- max(graphics::strwidth(chart$y_names, "inches", 0.85)) + 0.4
    before <- graphics::par(mai = replace(graphics::par("mai"), 2, inches))
    on.exit(graphics::par(before))
  }
  if (!is.null(chart$foot)) {
    margins <- graphics::par("mai")
    margins[1] <- margins[1] + 0.17 * length(chart$foot$names)
    names <- graphics::strwidth(c(chart$foot$title, chart$foot$names), "inches", 0.8)
    margins[2] <- max(margins[2], min(max(names) + 0.3, graphics::par("fin")[1] / 3))
    before <- graphics::par(mai = margins)
    on.exit(graphics::par(before))
  }
  across <- axis_range(chart, c("x", "x2"), chart$x_names)
  height <- axis_range(chart, c("y", "y2"), chart$y_names)
  graphics::plot.new()
  graphics::plot.window(across, height)
  # The legend gets a strip of its own above what is drawn.
  share <- draw_legend(chart, plot = FALSE)$rect$h / diff(graphics::par("usr")[3:4])
  share <- min(1.08 * (share + 0.02), 0.7)
  graphics::plot.window(across, height + c(0, diff(height) * share / (1 - share)))
  if (!is.null(chart$y_range)) limit_ticks(chart$y_range)
  lapply(chart$layers, draw_layer)
  if (is.null(chart$foot)) draw_axis(1, chart$x_names) else draw_foot(chart$foot)
  draw_axis(2, chart$y_names)
  graphics::box()
  draw_titles(chart, ...)
  draw_legend(chart)
  invisible(chart)
}

draw_foot <- function(foot) {
  graphics::axis(1, foot[["x"]])
  lines <- 3.3 + 0.85 * seq(0, length(foot$names))
  left <- graphics::grconvertX(-0.02, "npc", "user")
  graphics::mtext(c(foot$title, foot$names), 1, lines, at = left, adj = 1, cex = 0.8)
  for (row in seq_along(foot$rows)) {
    texts <- foot$rows[[row]]$texts
    graphics::mtext(texts, 1, lines[row + 1], at = foot[["x"]], cex = 0.8)
  }
}

limit_ticks <- function(possible) {
  ticks <- pretty(pmin(pmax(graphics::par("usr")[3:4], possible[1]), possible[2]))
  graphics::par(yaxp = c(range(ticks), length(ticks) - 1))
}

draw_legend <- function(chart, plot = TRUE) {
  shown <- Filter(function(layer) !is.null(layer$label), chart$layers)
  look <- do.call(rbind, lapply(shown, look_of))
  graphics::legend("topleft",
    legend = vapply(shown, `[[`, "", "label"), col = look$col, lty = look$lty,
    lwd = look$lwd, pch = look$pch, cex = 0.8, inset = 0.02, bg = "white",
    box.lty = 0, ncol = 1 + (length(shown) > 8), plot = plot
  )
}
