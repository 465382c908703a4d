"""Every claim of a report, on designs drawn at random: python -m studies.stress.

`designs` draws the designs and their samples. `claims` says what is promised, and checks it on one
sample. `search` gives the worst-looking designs more samples.
"""

from studies.stress import choices, claims, clinical, routes

EXPERIMENTS = claims.EXPERIMENTS | clinical.EXPERIMENTS | routes.EXPERIMENTS | choices.EXPERIMENTS
