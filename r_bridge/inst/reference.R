# Adaptive smoothing, written plainly from the equations of Xu and Guo
# (arXiv:2509.09773), one model at a time. This is otrinfer's own reference,
# not the authors' code, and it shares nothing with otrinfer's Python.
#
# A stage is a list with the one-sided formulas `outcome` and `propensity`, the
# column name `treatment`, and its levels `arms`, or of two arms just the level
# `treated`. It may have `known`, the propensities with a column for each arm or
# just that of the treated one; `eligible`, a logical for each row; `menu`, which
# groups the rows by their choices; and the formulas `rule` and `variance`.
# Matrices have a row for each person and a column for each arm.

# A smooth of a variable that is far from evenly spread becomes a smooth of its
# ranks, beside a line in the variable with its wild values pulled in. Returns
# the new formula, and a function that adds its columns to any rows.
ref_even_out <- function(formula, data) {
  made <- list()
  home <- environment(formula)
  column <- function(variable, convert) {
    name <- paste0(".made", length(made))
    force(variable)
    force(convert)
    made[[name]] <<- function(new) convert(eval(variable, new, home))
    as.name(name)
  }
  rewrite <- function(term) {
    if (!is.call(term)) {
      return(term)
    }
    if (!deparse1(term[[1]]) %in% c("s", "te")) {
      return(as.call(lapply(term, rewrite)))
    }
    lines <- list()
    for (j in which(!nzchar(methods::allNames(as.list(term))))[-1]) {
      x <- eval(term[[j]], data, home)
      unit <- function(v) (v - min(v)) / diff(range(v))
      if (max(abs(unit(rank(x)) - unit(x))) <= 0.1) next
      middle <- stats::quantile(x, c(0.01, 0.99), names = FALSE)
      fence <- middle + c(-0.5, 0.5) * diff(middle)
      line <- column(term[[j]], local({
        ends <- fence
        function(v) ref_clamp(v, ends[1], ends[2])
      }))
      lines <- c(lines, if (is.null(term$by)) line else call(":", line, term$by))
      term[[j]] <- column(term[[j]], stats::approxfun(x, rank(x), ties = mean))
    }
    Reduce(function(left, right) call("+", left, right), lines, term)
  }
  formula[[2]] <- rewrite(formula[[2]])
  list(formula = formula, extend = function(new) {
    replace(new, names(made), lapply(made, function(make) make(new)))
  })
}

# Fit `y` on the rows `train` of `data`, and return a function that predicts.
# Plain terms are coded once on all rows, so that every fit has the same knots.
ref_regress <- function(formula, data, y, train, w, binary = FALSE) {
  family <- if (binary) stats::binomial() else stats::gaussian()
  if (any(c("s", "te") %in% setdiff(all.names(formula), all.vars(formula)))) {
    even <- ref_even_out(formula, data)
    rows <- cbind(even$extend(data), .y = y, .w = w)[train, ]
    model <- do.call(mgcv::gam, list(
      stats::update(even$formula, .y ~ .), family, rows,
      weights = quote(.w), method = "REML"
    ))
    return(function(new) {
      as.vector(stats::predict(model, even$extend(new), "response"))
    })
  }
  coding <- stats::terms(stats::model.frame(formula, data))
  levels <- stats::.getXlevels(coding, stats::model.frame(coding, data))
  design <- function(new) stats::model.matrix(coding, new, xlev = levels)
  rows <- list(y = y[train], x = design(data)[train, , drop = FALSE])
  model <- if (binary) {
    stats::glm(y ~ 0 + x, stats::quasibinomial(), rows,
      weights = w[train], control = list(epsilon = 1e-13, maxit = 100)
    )
  } else {
    stats::lm(y ~ 0 + x, rows, weights = w[train])
  }
  beta <- ifelse(is.na(stats::coef(model)), 0, stats::coef(model))
  function(new) family$linkinv(as.vector(design(new) %*% beta))
}

# The mean of `y` under each arm.
ref_arm_means <- function(formula, stage, y, train, binary = FALSE) {
  data <- stage$data
  joint <- stage$treatment %in% all.vars(formula)
  sapply(seq_along(stage$arms), function(arm) {
    as_if <- data
    given <- data[[stage$treatment]]
    as_if[[stage$treatment]] <- given[match(arm, stage$a)]
    rows <- train & (joint | stage$a == arm)
    ref_regress(formula, data, y, rows, stage$w, binary)(as_if)
  })
}

# The chances of three classes or more, which `a` numbers from 1.
ref_multinomial <- function(formula, data, a, train, w) {
  if (any(c("s", "te") %in% setdiff(all.names(formula), all.vars(formula)))) {
    stop("a propensity of more than two arms must have plain terms here")
  }
  x <- stats::model.matrix(formula, data)
  if (ncol(x) == 1 && all(x == 1)) {
    shares <- tapply(w[train], a[train], sum) / sum(w[train])
    return(matrix(shares, nrow(x), length(shares), byrow = TRUE))
  }
  # Orthonormal columns let the optimiser converge to many more digits.
  basis <- qr(x)
  x <- qr.Q(basis)[, seq_len(basis$rank), drop = FALSE] * sqrt(nrow(x))
  model <- nnet::multinom(a ~ 0 + x, list(a = factor(a[train]), x = x[train, ]),
    weights = w[train], reltol = 1e-16, maxit = 5000, trace = FALSE
  )
  odds <- exp(cbind(0, x %*% t(stats::coef(model))))
  odds / rowSums(odds)
}

# Fitted within each menu, and clipped unless it is a constant.
ref_propensity <- function(stage, train, clip) {
  covariates <- stage$data[all.vars(stage$propensity)]
  if (all(lengths(lapply(covariates, unique)) == 1)) clip <- 0
  p <- 1 * stage$open
  for (menu in unique(stage$menu[rowSums(stage$open) > 1])) {
    rows <- stage$menu == menu
    arms <- which(stage$open[which(rows)[1], ])
    a <- match(stage$a, arms)
    chances <- if (length(arms) == 2) {
      second <- ref_regress(
        stage$propensity, stage$data, a - 1, train & rows, stage$w, TRUE
      )(stage$data)
      cbind(1 - second, second)
    } else {
      ref_multinomial(stage$propensity, stage$data, a, train & rows, stage$w)
    }
    least <- 2 * clip / length(arms)
    p[rows, arms] <- ref_clamp(chances[rows, ], least, 1 - (length(arms) - 1) * least)
  }
  p
}

# Regress each open arm's column on the rule's terms, within each menu.
ref_on_rule <- function(stage, values, train) {
  for (menu in unique(stage$menu)) {
    rows <- stage$menu == menu
    for (arm in which(stage$open[which(rows)[1], ])) {
      model <- ref_regress(stage$rule, stage$data, values[, arm], train & rows, stage$w)
      values[rows, arm] <- model(stage$data)[rows]
    }
  }
  values
}

ref_own <- function(values, a) values[cbind(seq_along(a), a)]

ref_residual <- function(y, a, mu) y - ref_own(mu, a)

ref_arm_scores <- function(y, a, mu, p) {
  mu + (col(mu) == a) * ref_residual(y, a, mu) / ref_own(p, a)
}

# b, from the residuals of the other cells of a stratum. A cell is the part of a
# cluster that lies in one stratum.
ref_strata_offset <- function(residual, stratum, w, cluster) {
  cell <- as.integer(factor(paste(stratum, cluster)))
  size <- as.vector(rowsum(w, cell))
  r <- as.vector(rowsum(w * residual, cell)) / size
  size <- size / mean(size)
  stratum <- factor(stratum[match(seq_along(r), cell)])
  m <- tabulate(stratum)
  if (length(m) %in% c(1, length(r))) {
    return(0)
  }
  squares <- suppressWarnings(stats::anova(stats::lm(r ~ stratum)))[["Mean Sq"]]
  between <- (length(m) - 1) * (squares[1] - squares[2]) / (sum(m) - sum(m^2) / sum(m))
  if (between <= 0) {
    return(0)
  }
  others <- function(x) stats::ave(x, stratum, FUN = sum) - x
  (others(size * r) / (others(size) + squares[2] / between))[cell]
}

ref_best <- function(merit, open) max.col(ifelse(open, merit, -Inf), "first")

ref_centred <- function(values, open) {
  (values - rowSums(values * open) / rowSums(open)) * open
}

# The decision weight, one person at a time.
ref_weight <- function(merit, h, t, open) {
  h <- rep_len(h, nrow(merit))
  base::t(vapply(seq_len(nrow(merit)), function(i) {
    arms <- which(open[i, ])
    m <- merit[i, arms]
    tie <- t[i, arms] / sum(t[i, arms])
    d <- if (length(arms) == 1) {
      1
    } else if (length(arms) == 2) {
      second <- ref_clamp((m[2] - m[1]) / h[i] + tie[2])
      c(1 - second, second)
    } else {
      lam <- h[i] * (1 - sum(tie^2)) / (2 * (length(arms) - 1))
      top <- order(-m)
      nu <- max((cumsum((tie * m)[top]) - lam) / cumsum(tie[top]))
      tie * pmax(m - nu, 0) / lam
    }
    replace(numeric(ncol(merit)), arms, d)
  }, numeric(ncol(merit))))
}

ref_clamp <- function(x, low = 0, high = 1) pmin(pmax(x, low), high)

ref_bandwidth <- function(eae, s, job) {
  if (!is.null(job$bandwidth)) {
    return(job$bandwidth)
  }
  if (!is.null(job$scale)) s <- job$scale
  n <- length(job$y)
  least <- log(n) / (job$c0 * n)
  s * job$c0 * log(n) * n^(1 / 4) * max(least, eae / s^2)^(3 / 4)
}

ref_spread <- function(residual, w) 2 * sqrt(stats::weighted.mean(residual^2, w))

# Every stage's mu, p and merit, fitted on the rows `train`, from the last back.
ref_fit_stages <- function(job, train) {
  target <- job$y
  fits <- list()
  for (k in rev(seq_along(job$stages))) {
    stage <- job$stages[[k]]
    y <- target[stage$rows]
    use <- train[stage$rows]
    ends <- range(job$y)
    mu <- if (k == length(job$stages) && job$binary) {
      event <- as.numeric(y == ends[2])
      risk <- ref_arm_means(stage$outcome, stage, event, use, TRUE)
      ends[1] + diff(ends) * risk
    } else {
      ref_arm_means(stage$outcome, stage, y, use)
    }
    p <- if (is.null(stage$known)) ref_propensity(stage, use, job$clip) else stage$known
    merit <- mu
    if (!is.null(stage$rule)) {
      scores <- ref_centred(ref_arm_scores(y, stage$a, mu, p), stage$open)
      merit <- ref_on_rule(stage, scores, use)
    }
    merit <- job$sign * merit
    target[stage$rows] <- ref_own(mu, ref_best(merit, stage$open))
    fits[[k]] <- list(mu = mu, p = p, merit = merit)
  }
  fits
}

# Algorithm 4. A variance is kept above a tenth of its arm's mean.
ref_variance_tie <- function(stage, fit, later, use) {
  squares <- ref_residual(later, stage$a, fit$mu)^2
  formula <- if (is.null(stage$variance)) stage$outcome else stage$variance
  r <- ref_arm_means(formula, stage, squares, use)
  for (arm in seq_along(stage$arms)) {
    own <- use & stage$a == arm
    least <- 0.1 * stats::weighted.mean(squares[own], stage$w[own])
    r[, arm] <- pmax(r[, arm], least)
  }
  fit$p / r / rowSums(fit$p / r)
}

# The fits on the rows `train`, with every stage's t from those rows alone.
ref_fit_with_ties <- function(job, train) {
  fits <- ref_fit_stages(job, train)
  value <- job$y
  for (k in rev(seq_along(job$stages))) {
    stage <- job$stages[[k]]
    fit <- fits[[k]]
    later <- value[stage$rows]
    use <- train[stage$rows]
    t <- switch(as.character(job$tie),
      propensity = fit$p,
      variance = ref_variance_tie(stage, fit, later, use),
      cbind(rep(1 - job$tie, length(use)), job$tie)
    )
    if (!is.null(stage$rule) && is.character(job$tie)) {
      t <- ref_clamp(ref_on_rule(stage, t, use))
    }
    if (k == length(job$stages)) {
      residual <- ref_residual(later, stage$a, fit$mu)
      h <- ref_bandwidth(0, ref_spread(residual[use], stage$w[use]), job)
    }
    if (k > 1 && job$tie == "variance") {
      d <- ref_weight(fit$merit, h, t, stage$open)
      value[stage$rows] <- rowSums(d * ref_arm_scores(later, stage$a, fit$mu, fit$p))
    }
    fits[[k]]$t <- t
  }
  fits
}

# The squared difference of two fits' contrasts, averaged over pairs of open arms.
ref_disagreement <- function(gap, open) {
  pairs <- utils::combn(ncol(gap), 2)
  both <- open[, pairs[1, ], drop = FALSE] & open[, pairs[2, ], drop = FALSE]
  rowSums(both * (gap[, pairs[1, ]] - gap[, pairs[2, ]])^2) / rowSums(both)
}

# level + kappa spread, from the fit on three quarters and those on each of them.
ref_shrink <- function(stage, whole, parts) {
  spread_of <- function(merit) {
    centred <- ref_centred(merit, stage$open)
    totals <- rowsum(stage$w * centred, stage$menu)
    level <- totals / as.vector(rowsum(stage$w, stage$menu))
    centred - level[as.character(stage$menu), , drop = FALSE]
  }
  spread <- spread_of(whole)
  each <- lapply(parts, spread_of)
  middle <- Reduce(`+`, each) / 3
  noise <- sum(sapply(each, function(one) sum(stage$w * (one - middle)^2))) / 2 / 3
  total <- sum(stage$w * spread^2)
  kappa <- if (total > 0) max(1 - noise / total, 0) else 0
  whole - (1 - kappa) * spread
}

# One stage's scoring fits and decision weights in one split.
ref_stage <- function(job, k, quarter, fits, s) {
  stage <- job$stages[[k]]
  quarter <- quarter[stage$rows]
  # Each row's values from the fit that serves its quarter.
  by_quarter <- function(value) {
    Reduce(`+`, lapply(0:3, function(q) (quarter == q) * value(q)))
  }
  from <- function(sets, set, part) {
    by_quarter(function(q) fits[[sets]][[set(q) + 1]][[k]][[part]])
  }
  half <- function(q) q %/% 2
  mu <- from("outside", identity, "mu")
  p <- from("outside", identity, "p")
  merit <- from("other", half, "merit")
  sister <- from("inside", function(q) bitwXor(q, 1L), "merit")
  if (is.null(s)) s <- ref_spread(ref_residual(job$y[stage$rows], stage$a, mu), stage$w)
  choosing <- rowSums(stage$open) > 1
  errors <- ref_disagreement(sister - merit, stage$open)
  h <- sapply(0:1, function(j) {
    at <- half(quarter) == j & choosing
    ref_bandwidth(stats::weighted.mean(errors[at], stage$w[at]), s, job)
  })
  shrunken <- by_quarter(function(q) {
    parts <- lapply(fits$inside[-(q + 1)], function(fit) fit[[k]]$merit)
    ref_shrink(stage, fits$outside[[q + 1]][[k]]$merit, parts)
  })
  inverse <- rowSums(ifelse(stage$open, 1 / p, 0)) / rowSums(stage$open)
  inverse <- stats::weighted.mean(inverse[choosing], stage$w[choosing])
  sharp <- s * sqrt(2 * inverse / (0.75 * sum(choosing)))
  own_h <- h[half(quarter) + 1]
  list(mu = mu, p = p, s = s, h = mean(h), d = list(
    scores = ref_weight(merit, own_h, from("other", half, "t"), stage$open),
    sharpened = ref_weight(shrunken, sharp, from("outside", identity, "t"), stage$open)
  ))
}

# One split: Algorithms 1, 2 and 5. `best` is the fit on all rows.
ref_split <- function(job, quarter, best) {
  fits <- list(
    outside = lapply(0:3, function(q) ref_fit_with_ties(job, quarter != q)),
    inside = lapply(0:3, function(q) ref_fit_stages(job, quarter == q)),
    other = lapply(0:1, function(j) ref_fit_with_ties(job, quarter %/% 2 != j))
  )
  found <- list(scores = job$y, sharpened = job$y, optimistic = job$y)
  used <- NULL
  for (k in rev(seq_along(job$stages))) {
    stage <- job$stages[[k]]
    used <- ref_stage(job, k, quarter, fits, used$s)
    used$d$optimistic <- col(used$mu) == ref_best(best[[k]]$merit, stage$open)
    for (kind in names(used$d)) {
      y <- found[[kind]][stage$rows]
      found$g <- ref_arm_scores(y, stage$a, used$mu, used$p)
      if (k == 1 && !is.null(job$strata)) {
        b <- ref_strata_offset(
          ref_residual(y, stage$a, used$mu), job$strata[stage$rows], stage$w,
          job$cluster[stage$rows]
        )
        given <- col(used$mu) == stage$a
        found$g <- found$g + (1 - given / ref_own(used$p, stage$a)) * b
      }
      found[[kind]][stage$rows] <- rowSums(used$d[[kind]] * found$g)
    }
    found$bandwidth[k] <- used$h
  }
  found
}

# Algorithm 3, for scores with one column for each split.
ref_pool <- function(scores, w, cluster) {
  estimate <- sum(w * scores) / (sum(w) * ncol(scores))
  totals <- rowsum(w * (scores - estimate), cluster) / sum(w)
  units <- nrow(totals)
  c(estimate, sqrt(sum(totals^2) / ncol(scores) * units / (units - 1)))
}

# The gain over the best arm at one decision, with its 95% limits and p-value.
ref_gain <- function(job, splits, best, pool) {
  open <- job$stages[[1]]$open
  merit <- best[[1]]$merit
  sizes <- rowsum(job$stages[[1]]$w * (col(open) == job$stages[[1]]$a), job$cluster)
  df <- max(min(colSums(sizes)^2 / colSums(sizes^2)) - 1, 1)
  if (!job$clustered) df <- Inf
  z <- stats::qt(0.975, df)
  each <- vapply(which(colSums(!open) == 0), function(k) {
    over <- function(value) {
      pool(job$sign * sapply(splits, function(split) value(split) - split$g[, k]))
    }
    rest <- open & col(open) != k
    other <- ifelse(rowSums(rest) > 0, ref_best(merit, rest), k)
    promise <- round((ref_own(merit, other) - merit[, k]) / stats::sd(job$y), 9)
    moved <- sapply(c(2, 5, 10, 20, 40, 60, 80, 100) / 100, function(q) {
      arms <- ifelse(promise >= stats::quantile(promise[other != k], 1 - q), other, k)
      over(function(split) ref_own(split$g, arms))
    })
    gain <- over(function(split) split$sharpened)
    every <- cbind(gain, over(function(split) split$optimistic), moved)
    p <- if (gain[2] > 0) stats::pt(-gain[1] / gain[2], df) else 1
    c(gain[1], gain[1] - z * gain[2], max(every[1, ] + z * every[2, ]), p)
  }, numeric(4))
  if (ncol(each) > 0) {
    least <- pmax(apply(each, 1, min), 0)
    list(
      gain = least[1], gain_low = least[2], gain_high = least[3],
      gain_p_value = max(each[4, ])
    )
  }
}

ref_fill <- function(x, value) {
  if (is.factor(x)) levels(x) <- union(levels(x), value)
  replace(x, is.na(x), value)
}

# Y* for the censored times of one stratum, with a matrix of rows by times. `e`
# holds the relative hazards of being lost. `q` is the mean f of those who stay.
ref_stratum <- function(time, lost, f, e, w) {
  if (!any(lost)) {
    return(list(y = f))
  }
  u <- sort(unique(time[lost]))
  past <- outer(time, u, ">")
  count <- outer(time, u, "==") & lost
  risk <- (past | count) * e
  l <- pmin(sweep(risk, 2, colSums(w * count) / colSums(w * risk), "*"), 0.99)
  staying <- matrix(t(apply(1 - l, 1, cumprod)), nrow(l))
  inverse <- (!lost) / staying[, length(u)]
  q <- colSums(w * inverse * f * past) / colSums(w * inverse * past)
  list(y = inverse * f + as.vector(((count - l) / staying) %*% q), q = q[match(time, u)])
}

# Y* for the censored times of one arm.
ref_censored <- function(time, event, x, w, ending, stratum) {
  lost <- time < ending$horizon & !event
  counted <- if (is.null(ending$counted)) event else ending$counted
  risk <- as.numeric(counted & time <= ending$horizon)
  f <- switch(ending$measure,
    rmst = pmin(time, ending$horizon),
    survival = 1 - risk,
    risk = risk,
    "time lost" = risk * (ending$horizon - time)
  )
  e <- rep(1, length(time))
  whole_arm <- ref_stratum(time, lost, f, e, w)
  if (NCOL(x) > 1 && any(lost)) {
    # An event comes before a loss at the same time.
    y <- survival::Surv(2 * rank(time, ties.method = "min") + lost, lost)
    x <- x[, -1, drop = FALSE]
    cox <- survival::coxph.fit(x, y, stratum, NULL, NULL,
      survival::coxph.control(eps = 1e-11), w, "breslow", NULL
    )
    e <- exp(cox$linear.predictors)
  }
  # Those lost last in a stratum take the outlook of the whole arm.
  stranded <- lost & time == stats::ave(time, stratum, FUN = max)
  f[stranded] <- whole_arm$q[stranded]
  lost <- lost & !stranded
  for (rows in split(seq_along(time), stratum)) {
    f[rows] <- ref_stratum(time[rows], lost[rows], f[rows], e[rows], w[rows])$y
  }
  f
}

# Y* within each first arm. `ending` has the `formula` of the losses, and for a
# time also the `event`, the `horizon`, the `measure`, any `strata`, and where
# causes compete the events that are `counted`.
ref_complete <- function(y, ending, first, data, w, clip) {
  arm <- replace(numeric(length(y)), first$rows, first$a)
  seen <- !is.na(y)
  ends <- range(y[seen])
  binary <- all(y[seen] %in% ends)
  unit <- (y - ends[1]) / diff(ends)
  for (rows in lapply(unique(arm), `==`, arm)) {
    if (!is.null(ending$event)) {
      x <- if (!is.null(ending$formula)) {
        stats::model.matrix(ending$formula, data)[rows, , drop = FALSE]
      }
      stratum <- if (is.null(ending$strata)) arm[rows] else ending$strata[rows]
      own <- replace(ending, "counted", list(ending$counted[rows]))
      y[rows] <- ref_censored(y[rows], ending$event[rows], x, w[rows], own, stratum)
    } else if (!all(seen[rows])) {
      m <- ref_regress(ending$formula, data, unit, rows & seen, w, binary)(data)
      m <- ends[1] + diff(ends) * m
      chance <- ref_regress(ending$formula, data, 1 * seen, rows, w, TRUE)(data)
      y[rows] <- (m + ifelse(seen, (y - m) / pmax(chance, clip), 0))[rows]
    }
  }
  y
}

ref_prepare <- function(stage, data, weights) {
  rows <- if (is.null(stage$eligible)) seq_along(weights) else which(stage$eligible)
  stage$rows <- rows
  stage$data <- droplevels(data[rows, , drop = FALSE])
  stage$w <- weights[rows]
  given <- stage$data[[stage$treatment]]
  if (is.null(stage$arms)) stage$arms <- c(setdiff(given, stage$treated), stage$treated)
  stage$a <- match(as.character(given), as.character(stage$arms))
  stage$menu <- if (is.null(stage$menu)) rep(0, length(rows)) else stage$menu[rows]
  stage$open <- sapply(seq_along(stage$arms), function(arm) {
    stage$menu %in% stage$menu[stage$a == arm]
  })
  if (!is.null(stage$known)) {
    known <- cbind(stage$known)[rows, , drop = FALSE]
    stage$known <- if (ncol(known) == 1) cbind(1 - known, known) else known
    stage$open <- stage$known > 0
  }
  stage
}

# `y` is the outcome. `folds` has quarter labels 0 to 3, a row for each split.
# `strata` labels those of the first randomisation.
otr_reference <- function(y, stages, data, folds, maximize = TRUE, c0 = 0.05,
                          tie = "propensity", scale = NULL, bandwidth = NULL,
                          clip = 0.05, weights = rep(1, length(y)),
                          cluster = seq_along(y), ending = NULL, strata = NULL) {
  stages <- lapply(stages, ref_prepare, data, weights)
  if (!is.null(ending)) y <- ref_complete(y, ending, stages[[1]], data, weights, clip)
  job <- list(
    binary = is.null(ending) && all(y %in% range(y)),
    y = y, stages = stages, sign = if (maximize) 1 else -1, c0 = c0, tie = tie,
    scale = scale, bandwidth = bandwidth, clip = clip, strata = strata,
    cluster = cluster, clustered = !missing(cluster)
  )
  best <- ref_fit_stages(job, rep(TRUE, length(y)))
  splits <- apply(rbind(folds), 1, ref_split, job = job, best = best)
  part <- function(name) do.call(cbind, lapply(splits, `[[`, name))
  pool <- function(scores) ref_pool(scores, weights, cluster)
  value <- pool(part("scores"))
  optimistic <- pool(part("optimistic"))
  sharpened <- pool(part("sharpened"))
  one_decision <- length(stages) == 1 && length(stages[[1]]$rows) == length(y)
  c(list(
    estimate = value[1], std_error = value[2],
    optimistic_estimate = optimistic[1], optimistic_std_error = optimistic[2],
    sharpened_estimate = sharpened[1], sharpened_std_error = sharpened[2],
    bandwidth = rowMeans(part("bandwidth")), scores = rowMeans(part("scores"))
  ), if (one_decision) ref_gain(job, splits, best, pool))
}
