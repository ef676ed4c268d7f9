"""Cluster weights that depend on a row's metadata: a subsampled measure (Chen, Rao, Buntine and Teh, 2013).

A row proposes atoms in proportion to their weights until one accepts it, and atom k accepts a row with covariates x
with the chance λ_k(x) = logistic(η_k · x). The rejected proposals are drawn as latent data (Rao, Lin and Dunson,
2016). Given them, the process is updated exactly as it is without prevalence.
"""
