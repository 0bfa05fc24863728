"""The covariance of the clusters' terms, and the traces that degrees of freedom need."""
