# Applies a saved repair, following only docs/saving.md. It needs base R and jsonlite.
#   predict_repair(read_repair(text), p, X)

read_repair <- function(text) {
  # Arrays stay lists, because simplifying would turn mixed levels into text.
  repair <- jsonlite::parse_json(paste(text, collapse = "\n"), simplifyVector = FALSE)
  if (!is.list(repair) || !identical(repair[["format"]], "gofkit.Repair"))
    stop("This is not a saved repair: its format is not \"gofkit.Repair\".")
  if (!is.numeric(repair[["version"]]) || !repair[["version"]] %in% 1:2)
    stop("The repair's version is unknown. Only versions 1 and 2 can be read.")
  if (is.null(repair[["map"]])) stop("The repair has no map. Refit the model with its formula.")
  repair
}

predict_repair <- function(repair, p, X = NULL) {
  map <- repair$map
  if (!is.numeric(p) || anyNA(p) || any(p < 0 | p > 1)) stop("p must hold numbers from 0 to 1.")
  if (map$type != "classes" && NCOL(p) != 1) stop("p must be the event's probabilities alone.")
  hold_probability(switch(map$type,
    interpolation = interpolate(unlist(map$p), unlist(map$repaired), p),
    classes = predict_classes(map, p),
    linear = predict_linear(map, as.vector(p), X),
    stop("Unknown type of map: ", map$type)))
}

hold <- function(x, low, high) pmin(pmax(x, low), high)
hold_probability <- function(p) hold(p, 1e-300, 1 - 2^-53)
if_null <- function(x, default) if (is.null(x)) default else x
interpolate <- function(x, y, at) {
  if (length(x) == 1) return(rep(y, length(at)))  # approx needs two points.
  approx(x, y, at, rule = 2, ties = "ordered")$y
}

predict_classes <- function(map, p) {
  biases <- unlist(map$biases)
  if (!is.matrix(p) || ncol(p) != length(biases)) stop("p must have a column for each class.")
  # Columns that are named after the classes may come in any order.
  position <- match(colnames(p), unlist(map$labels))
  if (setequal(position, seq_along(biases))) biases <- biases[position]
  z <- sweep(map$power * log(pmax(p, if (map$floor == 0) 1e-300 else map$floor)), 2, biases, "+")
  weights <- exp(z - apply(z, 1, max))  # Without the shift, a whole row could underflow.
  weights / rowSums(weights)
}

predict_linear <- function(map, p, X) {
  if (length(map$covariates) && (!is.data.frame(X) || nrow(X) != length(p)))
    stop("This repair needs X, a data frame with a row for each p.")
  values <- lapply(map$covariates, function(spec) covariate(spec, column_of(X, spec, map$table)))
  log_odds <- function(index) {
    total <- map$intercept + map$slope * index
    for (part in map$parts) {
      unknown <- Reduce(`|`, lapply(values[unlist(part$reads)], is.na), logical(length(p)))
      for (column in part$columns) {
        factors <- lapply(column$factors, function(f)
          Reduce(apply_entry, f$apply, if (is.null(f$of)) index else values[[f$of]]))
        product <- Reduce(`*`, factors, 1)
        total <- total + column$coefficient * ifelse(unknown, column$mean, product)
      }
    }
    total
  }
  index <- qlogis(hold_probability(p))
  z <- log_odds(index)
  for (exact in 0:1) {
    end <- map[[if (exact == 0) "zero" else "one"]]
    if (is.null(end)) next
    at_index <- log_odds(rep(end$index, length(p)))
    at_exact <- at_index + if_null(end$shift, 0)
    # The logistic function rises, so holding the log-odds also holds the result.
    beyond <- if (exact == 0) index < end$index else index > end$index
    z[beyond] <- hold(z, pmin(at_index, at_exact), pmax(at_index, at_exact))[beyond]
    z[p == exact] <- at_exact[p == exact]
    index[p == exact] <- end$index
  }
  limits <- if_null(unlist(map$limits), c(-Inf, Inf))
  plogis(hold(z, pmin(index, limits[1]), pmax(index, limits[2])))
}

apply_entry <- function(x, entry) switch(entry[["function"]],
  add = x + entry$value,
  square = x^2,
  log = log(x),
  within = as.numeric(x > if_null(entry$above, -Inf) & x <= if_null(entry$at_most, Inf)),
  equals = as.numeric(abs(x - entry$value) <= entry$tolerance),
  natural_spline = splinefun(unlist(entry$knots), unlist(entry$values), method = "natural")(x),
  ramp = ramp(unlist(entry$knots), unlist(entry$slopes), x),
  stop("Unknown function: ", entry[["function"]]))

# The slope is linear in each piece, so trapezoids give its integral exactly.
ramp <- function(knots, slopes, x) {
  area <- cumsum(c(0, diff(knots) * (head(slopes, -1) + slopes[-1]) / 2))
  inside <- hold(x, min(knots), max(knots))
  i <- findInterval(inside, knots)
  slope <- interpolate(knots, slopes, inside)
  area[i] + (inside - knots[i]) * (slopes[i] + slope) / 2 + (x - inside) * slope
}

numbered <- function(names) {
  count <- ave(seq_along(names), names, FUN = seq_along)
  ifelse(names %in% names[duplicated(names)], sprintf("%s (%d)", names, count), names)
}

column_of <- function(X, spec, table) {
  if (!table$by_name && ncol(X) != length(table$columns))
    stop("X is read by position, so it must have ", length(table$columns), " columns.")
  position <- match(spec$column, if (table$by_name) numbered(names(X)) else unlist(table$columns))
  if (is.na(position)) stop("X has no column ", spec$column, ", or has it twice.")
  if (is.factor(X[[position]])) as.character(X[[position]]) else X[[position]]
}

# NA in the result means that the covariate is unknown.
covariate <- function(spec, x) {
  if (spec$type == "category") return(level_of(x, spec))
  if (spec$type == "gaps" && is.character(x) && anyNA(seconds(x[!is.na(x)])))
    stop("Column ", spec$column, " is not a number or a date.")
  if (spec$type == "gaps") return(as.numeric(is.na(x) | is.infinite(x)))
  # A column of gaps alone is logical in R, whatever it stands for.
  value <- if (all(is.na(x))) rep(NA_real_, length(x)) else switch(spec$type,
    number = if (is.character(x) || is.numeric(x)) suppressWarnings(as.numeric(x)) else NA,
    date = (seconds(x) - seconds(spec$origin)) / 86400,
    duration = if (inherits(x, "difftime")) (as.numeric(x, "secs") - spec$origin) / 86400 else NA,
    stop("Unknown type of covariate: ", spec$type))
  if (any(is.na(value) & !is.na(x))) stop("Column ", spec$column, " is not a ", spec$type, ".")
  held <- hold(value, if_null(spec$range[[1]], -Inf), if_null(spec$range[[2]], Inf))
  if (identical(spec$beyond, "unknown")) held[which(held != value)] <- NA
  ifelse(is.finite(value), held, if_null(spec$fill, NA))
}

level_of <- function(x, spec) {
  texts <- vapply(spec$levels, text_of, "")
  code <- match(ifelse(is.na(x), "(missing)", text_of(x)), texts)
  is_text <- vapply(spec$levels, is.character, TRUE)[texts != "(missing)"]
  is_foreign <- !is.na(x) & !((is.numeric(x) || is.logical(x)) %in% (!is_text))
  is_numeral <- is.character(x) & is.finite(suppressWarnings(as.numeric(text_of(x))))
  may_be_respelt <- is_foreign | (!is.na(x) & is.na(code) & !is_numeral)
  meanings <- meaning_of(texts)
  meanings[meanings %in% meanings[duplicated(meanings)]] <- NA
  code <- ifelse(may_be_respelt, match(meaning_of(text_of(x)), meanings), code)
  if (any(is.na(code) & is_foreign)) stop("Column ", spec$column, " is not of its levels' kind.")
  code - 1
}

meaning_of <- function(text) {
  text <- sub("^false$", "0", sub("^true$", "1", text, TRUE), TRUE)
  number <- suppressWarnings(as.numeric(text))
  ifelse(is.finite(number), text_of(number), sub(" 00:00:00$", "", text))
}

# R would write TRUE and 1e+05, but the levels come from Python, which writes True and 100000.
text_of <- function(x) {
  if (is.logical(x)) return(ifelse(x, "True", "False"))
  if (is.numeric(x)) sprintf("%.15g", x) else as.character(x)
}

# Seconds since 1970. R's own parser would silently drop the zone of an ISO 8601 text.
seconds <- function(x) {
  if (inherits(x, c("Date", "POSIXt"))) return(as.numeric(as.POSIXct(x)))
  if (!is.character(x)) return(NA_real_)
  iso <- "^(\\d{4}-\\d\\d-\\d\\d)(?:[T ](\\d\\d):(\\d\\d)(?::([0-9.]+))?"
  iso <- paste0(iso, "(?:Z|([+-])(\\d\\d):?(\\d\\d)?)?)?$")
  vapply(regmatches(x, regexec(iso, x, perl = TRUE)), function(field) {
    if (!length(field)) return(NA_real_)
    clock <- as.numeric(sub("^$", "0", field[c(3:5, 7:8)])) * c(3600, 60, 1, 3600, 60)
    zone <- sum(clock[4:5]) * if (field[6] == "-") -1 else 1
    as.numeric(as.Date(field[2], "%Y-%m-%d")) * 86400 + sum(clock[1:3]) - zone
  }, 0)
}
