"""The scan: a search of the covariates for the term that the model lacks most.

A term is a product of up to three factors, each a function of one covariate. Every possible term
has a share of the significance level, fixed before the outcomes are seen, and the shares add up to
at most 1. So the p-value is valid however the search finds its terms (weighted Bonferroni).

1. `factors` lists what can be made of each covariate's bins, and gives a term its share.
2. `seeds` scores all pairs and triples coarsely. `search` improves the best, by `extension`,
   which reads `histograms` of the `residuals`.
3. `evidence` gives the leading terms their exact p-values, and allows for their overlap.
4. `boxes` prunes a box's conditions, and `cuts` moves its cuts off the bins' edges. The `segments`
   and the repairs both use these two.
"""
