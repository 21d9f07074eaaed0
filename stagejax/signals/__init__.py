"""Signal processing that belongs to no one paper. A lost sample is NaN, going in and coming out."""
