"""The multivariate log-normal chain ladder of Merz, Wüthrich and Hashorva."""
