# Time an installed Reca on one of its own input files. Called by compare.py; worker.py describes
# the arguments and the output.
#
# The files hold the terms and ages of the matching analysis.toml, but for cod's CAR. Reca's priors
# cannot be set, it rounds the time of year up to a month, and delta.age stays at its default, which
# it needs for ages that were never seen.

suppressPackageStartupMessages(library(Reca))

arguments <- commandArgs(trailingOnly = TRUE)
output <- arguments[2]
run <- setNames(as.list(as.integer(arguments[3:6])), c("chains", "warmup", "draws", "seed"))
spatial <- identical(arguments[7], "car")

as_analysed <- function(part) {
  if (spatial) part$info["spatial", "CAR"] <- 1
  # Reca would resample hauls that came in parts; the CSV files hold each fish once.
  part$DataMatrix$partnumber <- 1
  part
}

run_chain <- function(chain, input) {
  settings <- modifyList(input$GlobalParameters, list(
    burnin = run$warmup, nSamples = run$draws, thin = 1, caa.burnin = 0, delta.age = 0.001,
    seed = 1000 * run$seed + chain, resultdir = output, fitfile = "fit", predictfile = "catch"
  ))
  eca.estimate(input$AgeLength, input$WeightLength, input$Landings, settings)
  # One length class spares Reca the catch-at-length, which is not compared.
  settings$lengthresCM <- settings$maxlength
  eca.predict(input$AgeLength, input$WeightLength, input$Landings, settings)
}

as_table <- function(catch, chain) {
  data.frame(
    chain = chain,
    expand.grid(age = catch$AgeCategories, draw = seq_len(run$draws)),
    number = c(colSums(catch$TotalCount)),
    mean_length = c(catch$MeanLength),
    mean_weight = c(catch$MeanWeight)
  )
}

used <- system.time({
  input <- new.env()
  load(arguments[1], input)
  input$AgeLength <- as_analysed(input$AgeLength)
  input$WeightLength <- as_analysed(input$WeightLength)
  chains <- lapply(seq_len(run$chains), run_chain, input)
})

draws <- do.call(rbind, Map(as_table, chains, seq_along(chains)))
write.csv(draws, file.path(output, "draws.csv"), row.names = FALSE)
cpu <- sum(used[c("user.self", "sys.self", "user.child", "sys.child")])
seconds <- data.frame(wall = used[["elapsed"]], cpu = cpu)
write.csv(seconds, file.path(output, "seconds.csv"), row.names = FALSE)
