"""All that is done to any `Problem`: solving it once or many times, and choosing a bandwidth."""
