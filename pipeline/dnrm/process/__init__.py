"""A process of measures over epochs, with its covariates and networks, which topics and clusters both use."""
