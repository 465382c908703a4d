"""Size and power: by simulation, and by the local-power formula."""
