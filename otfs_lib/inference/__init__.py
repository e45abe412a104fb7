"""What a receiver has and what it returns, and the algebra that all estimators share."""
