"""Band covariances in the Riemannian tangent space, with logistic regression."""
