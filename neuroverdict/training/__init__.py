"""From a cohort to a validated model: features, fitting, validation and metrics."""
