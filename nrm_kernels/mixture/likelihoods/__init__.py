"""The likelihoods of a cluster's rows, one to a file.

Given its cluster, a row's real values follow one `gaussian`, and each other cell follows the likelihood of its
column's kind. To add a kind:

1. Write a file like `category.py` that fills in a `Likelihood`, and list that in `registry.py`.
2. Give the kind a row in `kinds.KINDS`, which says what its cells may hold.

Reading, the option `kinds`, missing cells, drift, splits and merges, checkpoints and results all follow from those.
"""
