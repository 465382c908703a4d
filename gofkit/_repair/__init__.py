"""Finds the repair of a model that the verdict, the report's overall test, has rejected.

A candidate's gain is the fall in deviance that it brings. Its net gain is that less its penalty.

`selection` runs the steps in order:

1. `base_model`, as `training` or `holdout`, sets up the model that candidates are added to.
2. `search` collects the plugins' candidates, and fits those that `screen` or a pilot single out.
3. `ranking` orders them by their net gains, and `choice` picks the most readable of the best.
4. The verdict is run again on the repaired model. For a refit, `formula` finds the one of the
   `spellings` that the `model_formula` can take.

`full` repeats steps 2 to 4 for as long as that pays, with the joint fits of `steps`. On holdout
rows it ends with `shrinkage`, by what `later_rows` bear out.

Users get a `repair.Repair`. On holdout rows it holds one of the `maps`. For three or more
`classes` it holds a `class_map`.
"""
