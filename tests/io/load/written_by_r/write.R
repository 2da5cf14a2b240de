# Writes the files in this folder, from made-up data: Rscript write.R
# It needs the packages bit64, haven, igraph, Matrix and network.
people <- c("Ida", "Jon", "Kai", "Lea", "Zoë")
from <- c(1, 1, 2, 3, 4)
to <- c(2, 3, 1, 4, 2)
weight <- c(2, 1, 3, 1, 5)
ties <- data.frame(from = people[from], to = people[to], weight = weight)
roster <- data.frame(name = people, age = 11:15)
cells <- matrix(0, 5, 5, dimnames = list(people, people))
cells[cbind(from, to)] <- weight
long <- function(x) bit64::as.integer64("9000000000000000000") + x
sparse <- function(x, kind) as(Matrix::Matrix(x, sparse = TRUE), kind)
labelled <- function(x) haven::labelled(x, setNames(as.numeric(1:5), people))

graph <- igraph::graph_from_data_frame(ties, vertices = roster)
statnet <- network::network(ties, vertices = roster)
network::add.edge(statnet, 5, 1)
network::delete.edges(statnet, 6)
network::add.edge(statnet, 5, 2, "na", list(TRUE))
by_id <- as.data.frame(unname(cells))
survey <- data.frame(
  id = c(1, 2, 3, 4), friend1 = c(2, 1, 4, 99), friend2 = c(3, NA, NA, 99), age = c(11, 99, 13, 14)
)
survey[-1] <- lapply(survey[-1], haven::labelled_spss, c(away = 99), na_range = c(97, 99))
coded <- data.frame(
  ego = labelled(c(from, 5)), alter = labelled(c(to, 2)),
  weight = haven::labelled_spss(c(weight, 9), c(refused = 9), na_values = 9)
)
lists <- data.frame(name = people[1:4])
lists$friends <- list(c("Jon", "Kai"), "Ida", "Lea", "Jon")
model <- lm(to ~ from, data.frame(from, to))
helper <- compiler::cmpfun(function(x) x + 1)
counter <- 1:1e9

objects <- list(
  igraph = graph,
  igraph_unnamed = igraph::make_graph(c(1, 2, 2, 3), n = 4, directed = FALSE),
  network = statnet,
  statnet_edges = network::as.edgelist(network::network(ties, vertices = roster), attrname = "weight"),
  compressed = sparse(cells[, 5:1], "CsparseMatrix"),
  triplets = sparse(cells, "TsparseMatrix"),
  by_rows = sparse(cells, "RsparseMatrix"),
  dense = Matrix::Matrix(cells, sparse = FALSE),
  symmetric = sparse(cells + t(cells), "symmetricMatrix"),
  tally = xtabs(weight ~ from + to, ties[1:4, ]),
  characters = as.matrix(ties),
  factors = transform(ties, from = factor(from), to = factor(to))[5:1, ],
  lists = lists,
  long = data.frame(from = long(from), to = long(to), weight = bit64::as.integer64(weight)),
  sorted_rows = by_id[c(3, 1, 2, 5, 4), ],
  numbered = data.frame(from = as.character(4:1), to = 5:2),
  coded = coded,
  survey = survey,
  roster_sorted = roster[5:1, "age", drop = FALSE],
  roster_counted = roster["age"],
  roster_typed = data.frame(
    name = iconv(people, "UTF-8", "latin1"), born = as.Date("2010-03-01") + c(0:3, NA),
    seen = as.POSIXct("2020-07-01 08:00", tz = "Europe/Oslo"), left = c(TRUE, NA, FALSE, TRUE, TRUE)
  )
)
save(list = names(objects), envir = list2env(objects), file = "objects.RData", compress = "xz")
save(ties, model, helper, counter, file = "workspace.RData")
saveRDS(graph, "igraph.rds", version = 2)
saveRDS(ties, "ascii.rds", ascii = TRUE)
huge <- structure(list(a = 1:3e8, b = 1:3e8), class = "data.frame", row.names = c(NA, -3e8L))
saveRDS(huge, "huge.rds")

haven::write_sav(coded, "coded.sav")
haven::write_sav(survey, "survey.sav")
survey <- data.frame(
  id = 1:5, friend1 = labelled(c(2, 1, 4, 2, haven::tagged_na("a"))), friend2 = labelled(c(3, rep(NA, 4)))
)
haven::write_dta(survey, "survey.dta")
haven::write_dta(data.frame(from = c("Łucja", "Żaneta"), to = "Michał"), "stata13.dta", version = 13)
