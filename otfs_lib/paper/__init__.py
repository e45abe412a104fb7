"""The paper: PA-BL, DA-BL, the baselines, the BCRB and Table II.

Every estimator is a function (obs, grid, **options) -> Estimate, and never sees the truth.
"""
