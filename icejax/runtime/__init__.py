"""Running many solves: precision, shape buckets, resampled counts, chunks, devices, progress."""
