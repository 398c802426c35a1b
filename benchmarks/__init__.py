"""Speed and memory, as medians and as ratios within one run. `make bench` runs them."""
