"""Every estimator is a function (obs, grid, **options) -> Estimate, and never sees the truth."""
