"""Work that takes many fits: backtests, batches, comparisons, studies and model selection."""
