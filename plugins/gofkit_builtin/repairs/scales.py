"""The limits and scales that all terms in the covariates share."""

# A candidate with more columns is slow to fit, and is tried only if the scan asks for it.
MOST_COLUMNS = 40
# The best of all cuts lowers the deviance more by chance than a fitted coefficient does, so it is
# penalised as two. Set on the real data sets that studies.real_fits lists as SEEN.
CUT_AS_COEFFICIENTS = 2
# How hard a term is to read, on the scale of Candidate.opacity.
MAIN_EFFECT, SIMPLE, PLAIN, INVOLVED, OBSCURE = 1, 2, 3, 4, 5
